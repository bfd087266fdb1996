// Drawing the waveforms with their breaths, labels and handles.

import { EXCLUSIONS, colour, words } from "/shared/labels.js";
import { Waves } from "/shared/waves.js";
import { DROP, RISE } from "./breaths.js";
import { coveredShare, labelled, overlaps, without } from "./rows.js";

const ML_PER_SAMPLE = 1000 / 60 / 100;

export class Stage {
  constructor(canvas) {
    this.waves = new Waves(canvas, []);
  }

  /** `scene` has the rows, breaths and efforts to show, which during a drag are not yet the store's. */
  draw({ store, view, scene, selected, handles, named, pointed, stretch, axis }) {
    const { waves } = this;
    const { about } = store;
    const asked = (label) => about.classes.includes(label);
    const lanes = [
      "breath",
      "interactions",
      "pressure",
      asked("effort") && "effort",
      "flow",
      asked(about.key_points[0]) && "phase",
    ];
    waves.names = view.detailed ? [...lanes.filter(Boolean), "volume", "time"] : ["pressure", "flow", "time"];
    waves.more = {};
    const breaths = view.detailed ? scene.breaths.filter((breath) => overlaps(breath, view.shown)) : [];
    this.signal = view.detailed ? withVolume(view.best, scene.breaths) : view.best;
    waves.draw({
      from: view.shown.start_s,
      to: view.shown.end_s,
      signal: this.signal,
      breaths: breaths.map(asTableRow),
      events: view.detailed ? events(store, scene, breaths) : [],
      ...axis,
      under: () => this.#backdrop(view, store, scene, selected, stretch),
    });
    if (!view.detailed) return;
    waves.clipped(() => {
      for (const breath of breaths) this.#cell(breath, breath === selected);
      const empty = asked("breath") && store.has(view.shown) ? breathless(scene, view.shown) : [];
      for (const span of empty) this.#cell({ ...span, reviewed: true, kind: "no_breath" }, false);
      if (named || pointed !== null) this.#guide(named?.time ?? pointed, named ? 0.8 : 0.35);
      for (const handle of handles) this.#handle(handle, handle === named);
      if (named) this.#name(named, selected);
    });
  }

  /** Where a handle is on the canvas. */
  place({ lane, time }) {
    const { top, bottom, y } = this.waves.lanes[lane];
    const value = this.signal[lane]?.[Math.round((time - this.signal.start_s) / this.signal.step_s)];
    return { x: this.waves.x(time), y: y && value != null ? y(value) : (top + bottom) / 2 };
  }

  laneAt(y) {
    return this.waves.names.find((name) => y < this.waves.lanes[name].bottom);
  }

  #backdrop(view, store, scene, selected, stretch) {
    const { waves } = this;
    const [top, bottom] = [waves.lanes[waves.names[0]].top, waves.lanes.time.top];
    if (!view.detailed) {
      const least_s = waves.time(2) - waves.time(0);
      for (const [start_s, end_s] of store.progress.reviewed) {
        waves.shade(start_s, Math.max(end_s, start_s + least_s), top, bottom, "reviewed", 0.25);
      }
      return;
    }
    if (selected) waves.shade(selected.start_s, selected.end_s, top, bottom, "selected", 0.16);
    for (const { start_s, end_s } of labelled(scene.rows, "reviewed"))
      waves.shade(start_s, end_s, bottom - 3, bottom, "reviewed", 1);
    if (!stretch) return;
    waves.shade(view.shown.start_s, Math.max(stretch.start_s, view.shown.start_s), top, bottom, "excluded", 0.1);
    waves.shade(Math.min(stretch.end_s, view.shown.end_s), view.shown.end_s, top, bottom, "excluded", 0.1);
  }

  /** A breath's box: dashed while it is a proposal, filled once it is reviewed. */
  #cell(breath, selected) {
    const { waves } = this;
    const { context, em } = waves;
    const { top, bottom } = waves.lanes.breath;
    const [left, width] = [waves.x(breath.start_s) + 1.5, waves.x(breath.end_s) - waves.x(breath.start_s) - 3];
    context.beginPath();
    context.roundRect(left, top + 2, Math.max(width, 1), bottom - top - 4, em / 3);
    context.fillStyle = colour(breath.reviewed ? "reviewed" : "panel");
    context.fill();
    Object.assign(context, {
      strokeStyle: colour(selected ? "ink" : breath.reviewed ? "reviewed" : "muted"),
      lineWidth: selected ? 2 : 1,
    });
    context.setLineDash(breath.reviewed ? [] : [4, 3]);
    context.stroke();
    context.setLineDash([]);
    const kind = breath.kind ? words(breath.kind) : "";
    const names = breath.reviewed
      ? [`✓ ${kind}`, `✓ ${kind.charAt(0)}`, "✓"]
      : kind
        ? [`${kind}?`, `${kind.charAt(0)}?`]
        : [];
    const name = names.find((text) => waves.width(text, 600) + em / 2 < width) ?? "";
    waves.text(name, left + width / 2, (top + bottom) / 2 + 1, breath.reviewed ? "panel" : "muted", {
      align: "center",
      weight: 600,
    });
  }

  /** A line through all lanes, by which a mark in one is set against the waves in the others. */
  #guide(time, opacity) {
    const { waves } = this;
    const half_s = (waves.time(1) - waves.time(0)) / 2;
    waves.shade(time - half_s, time + half_s, waves.lanes.breath.top, waves.lanes.time.top, "muted", opacity);
  }

  #handle(handle, named) {
    const { context, em } = this.waves;
    const { x, y } = this.place(handle);
    const onWave = handle.lane === "pressure" || handle.lane === "flow";
    const tone = colour(handle.lane === "breath" ? "ink" : handle.lane);
    context.beginPath();
    if (onWave) context.arc(x, y, em * (named ? 0.45 : 0.3), 0, 2 * Math.PI);
    else context.roundRect(x - em * 0.2, y - em * 0.55, em * 0.4, em * 1.1, em * 0.2);
    Object.assign(context, { fillStyle: named ? tone : colour("panel"), strokeStyle: tone, lineWidth: 1.6 });
    context.fill();
    context.stroke();
  }

  #name(handle, breath) {
    const { waves } = this;
    const { context, em } = waves;
    const { x, y } = this.place(handle);
    const ms = Math.round((handle.time - breath.start_s) * 1000);
    const text = handle.name + (ms ? `, ${ms > 0 ? "+" : "−"}${Math.abs(ms)} ms` : "");
    const width = waves.width(text) + em;
    const [left, top] = [
      x + em + width > waves.right ? x - em - width : x + em,
      y + (handle.lane === "breath" ? em : -2.2 * em),
    ];
    context.beginPath();
    context.roundRect(left, top, width, em * 1.7, em / 3);
    context.fillStyle = colour("ink");
    context.fill();
    waves.text(text, left + em / 2, top + em * 0.9, "panel");
  }
}

/** The time that was reviewed and holds no breath. */
function breathless({ rows, breaths }, shown) {
  return labelled(rows, "reviewed")
    .flatMap((span) => without(span, breaths))
    .filter((span) => overlaps(span, shown));
}

function asTableRow(breath) {
  return { ...breath, ...Object.fromEntries(Object.entries(breath.points).map(([name, time]) => [`${name}_s`, time])) };
}

function events(store, scene, breaths) {
  const excluded = (rows) => rows.filter(({ label }) => EXCLUSIONS.includes(label));
  const unreviewed = (each) => coveredShare(each, labelled(scene.rows, "reviewed")) < 0.5;
  return [
    ...scene.efforts.filter(() => store.about.classes.includes("effort")),
    ...excluded(scene.rows),
    ...excluded(store.proposals)
      .filter(unreviewed)
      .map((each) => ({ ...each, proposed: true })),
    ...breaths.flatMap(({ marks, proposed }) => marks.map((mark) => ({ ...mark, proposed }))),
    ...breaths
      .filter(({ points }) => RISE in points)
      .map(({ points }) => ({ start_s: points[RISE], end_s: points[DROP], label: "inflation" })),
  ];
}

/** Volume is flow summed from the start of each breath; where none is marked, from each turn of flow inwards. */
export function withVolume(signal, breaths) {
  if (signal.step_s > 0.011) return { ...signal, volume: [] };
  const index = (time) => Math.round((time - signal.start_s) / signal.step_s);
  let [sum, next, until] = [0, 0, -Infinity];
  const volume = signal.flow.map((flow, i) => {
    for (; next < breaths.length && index(breaths[next].start_s) <= i; next++)
      [sum, until] = [0, index(breaths[next].end_s)];
    if (flow === null || (i >= until && flow > 0 && signal.flow[i - 1] <= 0)) sum = 0;
    return flow === null ? null : (sum += flow * ML_PER_SAMPLE);
  });
  return { ...signal, volume };
}
