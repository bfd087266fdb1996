// The table into which patient, group, weight and period are typed. Rows are kept, so that typing is never disturbed.

import { byId, element, setText } from "/shared/dom.js";
import { duration } from "/shared/labels.js";
import { viewerLink } from "./tables.js";
import { button } from "./verdicts.js";

const COLUMNS = { patient: "Patient", group: "Group", weight_kg: "Weight", start: "From", end: "To" };
const STATES = {
  new: "Not run yet",
  stale: "Changed: run again",
  earlier: "Has an earlier result",
  failed: "Failed",
  left_out: "Not used",
};

export class Roster {
  #rows = new Map();

  /** `change(path, body)` tells the server, and `failed` the user. */
  constructor(table, change, failed) {
    Object.assign(this, { table, change, failed });
    table.onkeydown = (event) => event.key === "Enter" && this.#moveDown(event.target);
    table.onpaste = (event) => this.#paste(event);
  }

  get unsaved() {
    return [...this.#rows.values()].some((row) => row.typed.size);
  }

  show({ rows, options }) {
    for (const [key, row] of this.#rows) if (!rows.some((each) => each.key === key)) row.body.remove();
    const make = (each) => this.#rows.get(each.key) ?? new Row(each, options, this);
    this.#rows = new Map(rows.map((each) => [each.key, make(each)]));
    rows.forEach((each, i) => {
      const row = this.#rows.get(each.key);
      if (this.table.tBodies[i] !== row.body) this.table.insertBefore(row.body, this.table.tBodies[i] ?? null);
      row.show(each);
    });
    const groups = [...new Set(rows.map(({ cells }) => cells.group).filter(Boolean))];
    byId("groups").replaceChildren(...groups.map((value) => element("option", { value })));
  }

  showRun(run) {
    for (const [key, row] of this.#rows) row.showState(run.active && run.waiting.includes(key), run.shares[key]);
  }

  /** Go to a cell that the server has refused, if there is one. */
  showRefused() {
    const refused = this.table.querySelector("[aria-invalid=true]");
    refused?.focus();
    if (refused) this.failed({ status: 422, message: "Correct the red cell first." });
    return Boolean(refused);
  }

  #moveDown(input) {
    const below = input.closest("tbody")?.nextElementSibling?.querySelector(`input[name="${input.name}"]`);
    if (input.type === "text") below ? below.focus() : input.blur();
  }

  /** Several cells from a spreadsheet fill the table from here, down and to the right. */
  #paste(event) {
    const text = event.clipboardData.getData("text/plain").replace(/\r?\n$/, "");
    const columns = Object.keys(COLUMNS).slice(Object.keys(COLUMNS).indexOf(event.target.name));
    if (!/[\t\n]/.test(text) || !(event.target.name in COLUMNS)) return;
    event.preventDefault();
    const rows = [...this.#rows.values()];
    const below = rows.slice(rows.findIndex(({ body }) => body.contains(event.target)));
    const lines = text.split(/\r?\n/).map((line) => line.split("\t"));
    if (lines.length > below.length || lines.some((cells) => cells.length > columns.length))
      return this.failed({ status: 422, message: "What you pasted does not fit from here. Copy it without its headings." });
    lines.forEach((cells, i) => cells.forEach((value, j) => below[i].enter(columns[j], value)));
  }
}

class Row {
  constructor({ key, name }, options, roster) {
    // `typed` are the cells that differ from the manifest, and `refusals` say why some of them stay so.
    Object.assign(this, { key, options, roster, inputs: {}, typed: new Set(), refusals: new Map(), opened: false });
    this.use = element("input", { type: "checkbox", ariaLabel: `Use ${name}` });
    this.use.onchange = () => this.#ask("cells", { column: "include", value: this.use.checked ? "" : "no" });
    const cells = Object.entries(COLUMNS).map(([column, title]) =>
      element("td", { className: column }, this.#input(column, `${title} of ${name}`)),
    );
    this.inputs.group.setAttribute("list", "groups");
    this.inputs.start.placeholder = "its start";
    this.inputs.end.placeholder = "its end";
    this.name = element("td", { className: "name" });
    this.state = element("td", { className: "state" });
    this.more = button("More", () => ((this.opened = !this.opened), this.show(this.row)), { tabIndex: -1 });
    this.trouble = element("p", { className: "trouble", role: "alert" });
    this.fields = options.map((option) => this.#field(option));
    this.copy = button("Add another period", () => this.#ask("copies", {}), { title: "A second row for this recording" });
    this.drop = button("Remove this row", () => this.#ask("removals", {}));
    this.extra = element("div", { className: "fields options" }, ...this.fields, this.copy, this.drop);
    this.second = element("tr", {}, element("td"), element("td", { colSpan: 8 }, this.trouble, this.extra));
    const first = element("tr", {}, element("td", {}, this.use), this.name, ...cells, this.state, element("td", {}, this.more));
    this.body = element("tbody", {}, first, this.second);
  }

  show(row) {
    this.row = row;
    Object.assign(this.body, { className: row.state === "left_out" ? "left-out" : "" }).dataset.state = row.state;
    this.use.checked = row.state !== "left_out";
    if (this.linked !== Boolean(row.result)) this.name.replaceChildren(row.result ? viewerLink(row, row.name) : row.name);
    this.linked = Boolean(row.result);
    for (const [column, input] of Object.entries(this.inputs)) {
      if (!this.typed.has(column) && input.value !== (row.cells[column] ?? "")) input.value = row.cells[column] ?? "";
      input.ariaInvalid = this.refusals.has(column);
    }
    this.inputs.patient.placeholder = row.stem;
    // A message names the flag that would help. Here that is a field, which is shown under it.
    const message = [...this.refusals.values(), row.error].filter(Boolean).join(" ");
    const named = ({ flag }) => new RegExp(`${flag}(?![\\w-])`, "g");
    setText(this.trouble, this.options.reduce((text, option) => text.replace(named(option), `“${option.title}”`), message));
    this.options.forEach((option, i) => {
      this.fields[i].hidden = !(this.opened || named(option).test(message) || this.refusals.has(option.name));
    });
    this.trouble.hidden = !message;
    this.copy.hidden = !this.opened;
    this.drop.hidden = !(row.removable && (this.opened || message));
    this.extra.hidden = [...this.extra.children].every(({ hidden }) => hidden);
    this.second.hidden = !message && !this.opened;
    setText(this.more, this.opened ? "Less" : "More");
  }

  showState(waiting, share) {
    const { state, result } = this.row;
    const bar = this.state.querySelector("progress");
    if (share !== undefined && bar) return void (bar.value = share);
    if (share !== undefined) return this.state.replaceChildren(element("progress", { value: share }));
    const done = state === "done" && `✓ ${duration(result.scored_s)} scored`;
    this.state.replaceChildren(waiting ? "Waiting …" : done || STATES[state]);
  }

  enter(column, value) {
    this.inputs[column].value = value;
    this.#save(column);
  }

  #input(column, ariaLabel) {
    const input = element("input", { type: "text", name: column, ariaLabel, maxLength: 200, autocomplete: "off" });
    input.oninput = () => this.typed.add(column);
    input.onblur = () => this.typed.has(column) && this.#save(column);
    return (this.inputs[column] = input);
  }

  #field({ name, title, help, choices }) {
    if (!choices.length) return element("label", { title: help }, title, this.#input(name, title));
    const list = [element("option", { value: "" }, "As found"), ...choices.map((value) => element("option", { value }, value))];
    this.inputs[name] = element("select", { name, onchange: () => this.#save(name) }, ...list);
    return element("label", { title: help }, title, this.inputs[name]);
  }

  async #save(column) {
    const { value } = this.inputs[column];
    this.typed.add(column);
    try {
      await this.roster.change("cells", { key: this.key, column, value });
      this.refusals.delete(column);
      if (this.inputs[column].value === value) this.typed.delete(column);
    } catch (error) {
      this.refusals.set(column, `Not saved. ${error.status ? error.message : "pvinet does not answer."}`);
    }
    this.show(this.row);
  }

  #ask(path, body) {
    this.roster.change(path, { key: this.key, ...body }).catch(this.roster.failed);
  }
}
