// The OpenAPI description, for people to read.

import { byId, element, request } from "./dom.js";

function typeOf(schema) {
  if (schema.$ref) return schema.$ref.split("/").at(-1);
  if (schema.anyOf) return schema.anyOf.map(typeOf).join(" or ");
  return schema.enum?.join(", ") ?? (schema.items ? `list of ${typeOf(schema.items)}` : schema.type ?? "anything");
}

const line = (name, schema, note = "") =>
  element("p", { className: "muted" }, element("code", {}, name), `: ${typeOf(schema)}${note && `. ${note}`}`);

const section = (title, about, lines) =>
  element("section", { className: "panel" }, element("h3", {}, title), element("p", {}, about ?? ""), ...lines);

function operation(path, method, { description, parameters = [], requestBody, responses }) {
  const messages = Object.entries({ body: requestBody, answer: responses[200] })
    .map(([name, message]) => [name, message?.content?.["application/json"]?.schema])
    .filter(([, schema]) => schema?.$ref);
  const given = parameters.filter((parameter) => parameter.in !== "path").map(({ name, schema }) => [name, schema]);
  return section(`${method.toUpperCase()} ${path}`, description, [...given, ...messages].map((pair) => line(...pair)));
}

const { info, paths, components } = await request("/openapi.json");
byId("docs").append(
  element("h1", {}, `${info.title} ${info.version}`),
  element("p", {}, `${info.description} For programs: `, element("a", { href: "/openapi.json" }, "openapi.json")),
  ...Object.entries(paths).flatMap(([path, methods]) => Object.entries(methods).map((pair) => operation(path, ...pair))),
  element("h2", {}, "Messages"),
  ...Object.entries(components.schemas)
    .filter(([name]) => !name.endsWith("ValidationError"))
    .map(([name, { description, properties }]) =>
      section(name, description, Object.entries(properties).map(([key, field]) => line(key, field, field.description))),
    ),
);
