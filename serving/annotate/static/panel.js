// The words around the waveforms: the selected breath's choices, and the queue.

import { byId, element, setText } from "/shared/dom.js";
import { colour, percent, swatch, words } from "/shared/labels.js";
import { holds, length, middle } from "./rows.js";

export const KIND_KEYS = { t: "triggered", b: "backup", u: "unassisted" };
const OWN_KEYS = "qwrafghl";
export const SIGNS = {
  late_trigger: "Inward flow at PEEP well before pressure rises.",
  early_trigger: "Reverse triggering: an effort begins within a backup inflation, and shows as a second inward hump.",
  failed_trigger: "Ineffective effort: an inward bump in expiration or the pause, which gets no inflation.",
  false_trigger: "Autotriggering: a triggered inflation without an effort.",
  multiple_trigger: "Two or more inflations on one effort. Mark each of them.",
  early_cycling: "The effort outlasts the inflation: inward flow, or a blunted expiratory peak, after pressure falls.",
  late_cycling: "The inflation outlasts the effort: outward flow while pressure is still up.",
  expiratory_work: "Expiration is not one passive decay: a second outward wave, or a held, flattened flow.",
  work_shifting: "Pressure sags to PEEP or below during an inflation.",
  unassisted_breath: "A whole breath at PEEP, without an inflation. The index is of inflations only.",
  artefact: "The signal cannot be read. The breath is left out of every index.",
};

/** The classes that a breath can be given, with their keys. An interaction has the same digit in every set. */
export function classKeys({ cycle_classes, interactions, classes }) {
  const own = cycle_classes.filter((label) => !interactions.includes(label));
  const keyOf = (label) =>
    own.includes(label) ? (OWN_KEYS[own.indexOf(label)] ?? "") : String(interactions.indexOf(label) + 1);
  // A set that asks for inflations has a button for each kind instead.
  const unassisted = classes.includes("unassisted_breath") && !classes.includes("inflation");
  return [
    ...[...cycle_classes, ...classes.filter((label) => label === "artefact")].map((label) => [keyOf(label), label]),
    ...(unassisted ? [["u", "unassisted_breath"]] : []),
  ];
}

export const isPossible = (label, breath, about) =>
  breath?.kind !== "unassisted" || !about.need_inflation.includes(label);

export class Panel {
  /** `press(name)` runs a command: a kind or a class, by its name. */
  constructor(about, detector, press) {
    Object.assign(this, { about, other: detector === "cnn" ? "rules" : "network" });
    const button = (key, label, ...more) =>
      element(
        "button",
        { type: "button", name: label, title: SIGNS[label] ?? "", onclick: () => press(label) },
        element("kbd", {}, key.toUpperCase()),
        ...more,
      );
    this.kinds = Object.entries(KIND_KEYS).map(([key, kind]) => button(key, kind, words(kind)));
    this.classes = classKeys(about).map(([key, label]) =>
      button(
        key,
        label,
        swatch(label),
        element("span", { className: "name" }, words(label)),
        element("small", { title: `Also found by the ${this.other}` }),
        element("meter"),
        element("span", { className: "count" }),
      ),
    );
    for (const each of this.classes) each.style.setProperty("--tone", colour(each.name));
    byId("kinds").replaceChildren(...(about.classes.includes("inflation") ? this.kinds : []));
    byId("classes").replaceChildren(...this.classes);
    byId("likelihood").hidden = about.blind;
  }

  show(session, timeText) {
    const { store, selected: breath } = session;
    const hint = breath && store.hints.find((each) => holds(each, middle(breath)));
    const names = [...new Set(breath?.labelled_by.filter(Boolean))].join(", ");
    setText(byId("breath"), breath ? `Breath at ${timeText(breath.start_s)}` : "No breath selected");
    const state = breath?.reviewed ? `✓ Reviewed${names && ` by ${names}`}` : "Not reviewed yet";
    setText(
      byId("state"),
      breath ? `${state} · ${length(breath).toFixed(2)} s` : "Click one, or drag in the Breath lane to mark one",
    );
    byId("choices").dataset.state = breath?.reviewed ? "reviewed" : "proposed";
    for (const each of document.querySelectorAll("#choices button")) each.disabled = !breath;
    for (const each of this.kinds) each.ariaPressed = breath?.kind === each.name;
    for (const each of this.classes) {
      const label = each.name;
      const [meter, probability] = [each.querySelector("meter"), hint?.probability[label]];
      const own = { artefact: breath?.artefact, unassisted_breath: breath?.kind === "unassisted" };
      each.ariaPressed = Boolean(own[label] ?? breath?.marks.some((mark) => mark.label === label));
      each.disabled ||= !isPossible(label, breath, this.about);
      Object.assign(meter, {
        value: probability ?? 0,
        hidden: probability === undefined,
        title: percent(100 * (probability ?? 0)),
      });
      setText(each.querySelector("small"), hint?.second.includes(label) ? this.other : "");
      setText(each.querySelector(".count"), String(store.progress.counts[label] ?? ""));
    }
    this.#queue(session);
  }

  #queue({ mode, item, items, position, view }) {
    for (const each of byId("modes").children) each.ariaPressed = each.name === mode;
    const label = item?.label && words(item.label).toLowerCase();
    const reasons = {
      uncertain: `The model is unsure of ${label}.`,
      rare: `Perhaps ${label}, which is rare here.`,
      disputed: `Rules and network disagree on ${label}.`,
      extra: `The ${this.other} found no breath starting here. Is it one?`,
      missed: `The ${this.other} found another breath starting here. Is it one?`,
      random: this.about.blind
        ? "Mark and label every breath in the white stretch."
        : "Review every breath in the white stretch.",
      sample: "Mark what you see in the yellow breath, then press Enter.",
    };
    const correcting = this.about.queues.length ? "" : "Correct a breath with the number keys, or accept it with Enter.";
    const ended = mode === "sample" ? "Every breath has been labelled." : "Nothing is left in this queue. Try another, or another recording.";
    const idle = mode === "order" || position < 0 ? correcting : ended;
    setText(byId("why"), view.detailed ? (reasons[item?.reason] ?? idle) : "Double-click a place to label there.");
    setText(byId("position"), item && mode !== "sample" ? `${position + 1} of ${items.length}` : "");
  }
}
