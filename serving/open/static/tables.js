// The study's two tables of results: each recording's counts, which lead to their breaths, and the paper's.

import { byId, element, setText } from "/shared/dom.js";
import { percent, swatch, words } from "/shared/labels.js";
import { SIGNS } from "/static/panel.js";
import { button, interval, showChecked, trustBadge } from "./verdicts.js";

const address = ({ key }, more) => `/viewer#${new URLSearchParams({ recording: key, ...more })}`;
const cell = (className, ...content) => element("td", { className }, ...content);

export const viewerLink = (row, text, more = {}, title = "") => element("a", { href: address(row, more), title }, text);

export function showResults({ rows }) {
  const scored = rows.filter(({ result, state }) => result && state !== "left_out");
  const classes = [...new Set(scored.flatMap(({ result }) => result.classes))];
  const head = (className, ...content) => element("th", { className }, ...content);
  const heads = [
    ...["Recording", "Asynchrony index", "Checked by you (95% interval)"].map((text) => head("", text)),
    ...classes.map((label) => Object.assign(head("number", swatch(label), words(label)), { title: SIGNS[label] ?? "" })),
    head("number", "Alarms"),
  ];
  byId("no-results").hidden = scored.length > 0;
  replace(byId("results"), scored, () => [element("tr", {}, ...heads), ...scored.map((row) => resultRow(row, classes))]);
}

function resultRow(row, classes) {
  const { index, trust, checked, counts, alarms } = row.result;
  const count = (label, number, title) =>
    cell(`number ${number ? "" : "muted"}`, number ? viewerLink(row, number.toLocaleString("en"), { find: label }, title) : String(number ?? "–"));
  const sample = (more = "") => location.assign(address(row, { activity: "sample", more }));
  const check = checked
    ? button([element("b", {}, percent(checked.percent)), ` (${interval(checked)})`], () => showChecked(checked, trust, sample))
    : viewerLink(row, "Label a blind sample", { activity: "sample" });
  const { group, start, end } = row.cells;
  const state = { stale: "out of date", failed: "out of date", earlier: "earlier result" }[row.state];
  const note = [group, (start || end) && `${start || "start"} to ${end || "end"}`, state].filter(Boolean).join(" · ");
  return element(
    "tr",
    { className: state === "out of date" ? "outdated" : "" },
    cell("name", viewerLink(row, row.name), element("small", {}, note)),
    cell("index", viewerLink(row, percent(index), { find: "asynchronous" }), trustBadge(trust)),
    cell("checked", check),
    ...classes.map((label) => count(label, counts[label]?.count, `${percent(counts[label]?.percent)} of breaths`)),
    count("alarms", alarms),
  );
}

export function showPaper({ paper = [], warnings = [], footnotes = [], methods = "" }) {
  byId("no-table").hidden = paper.length > 0;
  byId("wording").hidden = !paper.length;
  byId("warnings").replaceChildren(...warnings.map((text) => element("p", { className: "trouble" }, text)));
  setText(byId("footnotes"), footnotes.join(" "));
  setText(byId("methods"), methods);
  const line = (cells, i) => {
    const className = cells.slice(1).some(Boolean) ? "" : "heading";
    return element("tr", { className }, ...cells.map((text) => element(i ? "td" : "th", {}, text)));
  };
  replace(byId("paper"), paper, () => paper.map(line));
}

/** Only if the content is new, or a click that begins as a cell is saved would end on nothing. */
function replace(table, content, build) {
  const text = JSON.stringify(content);
  if (table.shown !== text) table.replaceChildren(...(content.length ? build() : []));
  table.shown = text;
}
