// The words around a result: its index, its counts, and the selected breath, the alarms or the excluded periods.

import { byId, element, setText } from "/shared/dom.js";
import { colour, duration, percent, swatch, words } from "/shared/labels.js";
import { SIGNS } from "/static/panel.js";
import { holds, length, middle, overlaps } from "/static/rows.js";
import { button, interval, showChecked, trustBadge } from "./verdicts.js";

const KINDS = ["triggered", "backup", "unassisted"];
const WIDTHS_S = { "1 min": 60, "10 min": 600, "1 h": 3600, "12 h": 43200 };

const span = (className, ...content) => element("span", { className }, ...content);
const nameOf = (label) => (label === "asynchronous" ? "Asynchronous inflations" : words(label));
const whole = (number) => number?.toLocaleString("en") ?? "–";

export class Sidebar {
  #shown = {};

  constructor(viewing) {
    Object.assign(this, { viewing, tab: "breath" });
    const { view } = viewing;
    const zoom = (width_s) => {
      const { selected } = viewing;
      const around = selected && overlaps(selected, view.goal) ? selected : view.goal;
      view.around(middle(around), width_s ?? (around === selected ? 1.4 * length(selected) : view.usual_s / 4), true);
    };
    const widths = [["Breath"], [`${view.usual_s} s`, view.usual_s], ...Object.entries(WIDTHS_S)];
    const fitting = widths.filter(([, width_s = 0]) => width_s < view.duration_s);
    byId("widths").replaceChildren(...fitting.map(([name, width_s]) => button(name, () => zoom(width_s))));
  }

  show() {
    const { store, view, label, found, tool, working, time } = this.viewing;
    const { about, comparing } = store;
    const breath = view.detailed && this.viewing.selected;
    this.#fill("index", [about, working], () => this.#index());
    this.#fill("counts", [about, label, comparing], () => this.#counts());
    this.#fill("tabs", [about, this.tab], () => this.#tabs());
    const content = { breath: () => this.#breath(breath), alarms: () => this.#alarms(), excluded: () => this.#excluded() };
    if (this.#fill("tab", [about, this.tab, found, this.tab === "breath" && breath], content[this.tab]))
      byId("tab").querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
    byId("loops").hidden = this.tab !== "breath" || !breath || Boolean(breath.artefact);
    const count = about.counts[label]?.count ?? about.alarms.filter((alarm) => alarm.label === label).length;
    const place = found && time !== null && holds(found, time) ? `${whole(found.number)} of ` : "";
    setText(byId("following"), `${nameOf(label)}: ${place}${whole(count)}`);
    setText(byId("progress"), `${duration(length(view.shown))} of ${duration(about.duration_s)}`);
    byId("measure").ariaPressed = tool === "measure";
    byId("exclude").ariaPressed = tool === "exclude";
    byId("both").ariaPressed = comparing;
  }

  /** Build a part anew only if what it shows has changed, so that a button stays under the pointer. */
  #fill(id, state, build) {
    if (this.#shown[id]?.every((value, i) => value === state[i])) return false;
    this.#shown[id] = state;
    byId(id).replaceChildren(...build());
    return true;
  }

  #run(command) {
    return () => this.viewing.page.run(command);
  }

  #index() {
    const { store, working, page } = this.viewing;
    const { index, trust, checked, stale, second, without_signal } = store.about;
    const line = (...content) => element("p", {}, ...content);
    const small = (text, act) => button(text, act, { className: "small" });
    const sample = (more) => page.switchTo("sample", { more });
    const known = checked?.percent != null;
    return [
      line(span("", element("strong", {}, percent(index)), "asynchrony index"), trustBadge(trust)),
      ...(store.comparing && second
        ? [line(span("muted", `${second.detector}: `, element("b", {}, percent(second.index))), trustBadge(second.trust))]
        : []),
      known
        ? line(
            span("", "Checked: ", element("b", {}, percent(checked.percent)), ` (${interval(checked)})`),
            small("Details", () => showChecked(checked, trust, sample)),
          )
        : line(span("muted", "Not checked by you yet"), small("Check it", () => sample())),
      ...(without_signal ? [element("p", { id: "no-signal" }, `No waveforms. ${without_signal}`)] : []),
      ...(working ? [element("p", { className: "muted", id: "working", role: "status" }, working)] : []),
      ...(stale && !working ? [line(span("muted", "These numbers are out of date."), small("Update", () => this.viewing.update()))] : []),
    ];
  }

  #counts() {
    const { store, label: followed } = this.viewing;
    const { counts, classes, detector } = store.about;
    const second = store.comparing && store.about.second;
    const link = (label, className, ...content) => {
      const made = element("button", { type: "button", className, name: label, title: SIGNS[label] ?? "" }, ...content);
      made.style.setProperty("--tone", colour(label));
      const onclick = this.#run((s) => (s.label === label && s.found ? s.stepFound(1) : s.follow(label)));
      return Object.assign(made, { onclick, disabled: !counts[label].count, ariaPressed: label === followed });
    };
    const row = (label) => {
      const last = second ? whole(second.counts[label]?.count) : percent(counts[label].percent);
      const title = second ? "" : label === "asynchronous" ? "Of the scored inflations" : "Of the scored breaths";
      return link(label, "row", swatch(label), span("name", nameOf(label)), span("count", whole(counts[label].count)), Object.assign(span("muted", last), { title }));
    };
    const heads = second ? [detector, second.detector] : ["Count", "Share"];
    return [
      element("p", { className: "row muted" }, span("name", "Click one to see its breaths"), ...heads.map((head) => span("", head))),
      ...["asynchronous", ...classes].map(row),
      element("div", { className: "segments" }, ...KINDS.map((kind) => link(kind, "", `${words(kind)} ${whole(counts[kind].count)}`))),
    ];
  }

  #tabs() {
    const { alarms, left_out } = this.viewing.store.about;
    const names = { breath: "Breath", alarms: `Alarms ${alarms.length}`, excluded: `Excluded ${left_out.length}` };
    return Object.entries(names).map(([name, text]) =>
      button(text, this.#run(() => (this.tab = name)), { name, ariaPressed: name === this.tab }),
    );
  }

  #breath(breath) {
    if (!breath) return [element("p", { className: "muted" }, "Click a breath to see its numbers and loops.")];
    const { times, store } = this.viewing;
    if (breath.artefact)
      return [element("p", { className: "muted" }, `The breath at ${times.full(breath.start_s, 2)} is artefact, and is not counted.`)];
    const { weight_kg } = store.about;
    const fact = (name, value, unit, decimals) =>
      value == null ? [] : [span("muted", `${name} `, element("b", {}, value.toFixed(decimals).replace("-", "−")), unit)];
    const ms = (seconds) => (seconds == null ? null : 1000 * seconds);
    const volume = breath.vte_ml == null ? null : breath.vte_ml / (weight_kg || 1);
    return [
      element("p", { id: "chosen" }, element("b", {}, `${words(breath.kind)} breath at ${times.full(breath.start_s, 2)}`)),
      element(
        "p",
        { className: "facts" },
        ...fact("PIP", breath.pip_mbar, " mbar", 1),
        ...fact("PEEP", breath.peep_mbar, " mbar", 1),
        ...fact("VTe", volume, weight_kg ? " mL/kg" : " mL", 1),
        ...fact("Leak", breath.leak_percent, "%", 0),
        ...fact("Effort", breath.effort_peak_mbar, " mbar", 1),
        ...fact("Trigger delay", ms(breath.trigger_delay_s), " ms", 0),
      ),
    ];
  }

  #entry(each, heading, detail, command, ...more) {
    const { times, found } = this.viewing;
    const when = ` ${times.full(each.start_s)}, ${duration(length(each))}`;
    const go = button("", this.#run(command), { ariaCurrent: found?.alarm && found.start_s === each.start_s });
    go.append(...heading, when, element("small", {}, detail));
    return element("div", { className: "entry" }, go, ...more);
  }

  #alarms() {
    const entries = this.viewing.store.about.alarms.map((alarm) => {
      const heading = [swatch(alarm.priority), element("b", {}, words(alarm.label))];
      return this.#entry(alarm, heading, alarm.reason, (s) => s.follow(alarm.label, alarm.start_s));
    });
    return entries.length ? entries : [element("p", { className: "muted" }, "No alarm would have sounded.")];
  }

  #excluded() {
    const { viewing } = this;
    const { store } = viewing;
    const entries = store.about.left_out.map((each) => {
      const { start_s, end_s, edge } = each;
      const remove = () => store.ask("/left-out/remove", { method: "POST", body: { start_s, end_s, edge } });
      const back = button("Put back", this.#run(() => remove().then(() => void viewing.update())));
      return this.#entry(each, [element("b", {}, each.title)], "", (s) => s.show(each), back);
    });
    const unread = Object.entries(store.about.counts).filter(([, { seconds }]) => seconds);
    const own = unread.map(([label, { seconds }]) =>
      element("div", { className: "entry" }, button(`Left out by pvinet: ${words(label)}, ${duration(seconds)}`, this.#run((s) => s.follow(label)))),
    );
    return [
      ...(entries.length ? entries : [element("p", { className: "muted" }, "To leave out a period, press Exclude and drag over it.")]),
      ...own,
    ];
  }
}
