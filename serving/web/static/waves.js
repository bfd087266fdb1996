// The waveform component: lanes of signal over one time axis, with phases, efforts and interactions marked.

import { freshContext } from "./dom.js";
import { EXCLUSIONS, PHASES, PHASE_STARTS, colour, words } from "./labels.js";
import { extent, roundStep, strokeLine, ticks } from "./plot.js";

// `least` is the smallest range, so that a flat line's noise is not blown up into waves.
const SIGNALS = {
  pressure: { unit: "mbar", least: 10, share: 1 },
  flow: { unit: "L/min", least: 4, share: 1.1 },
  volume: { unit: "mL", least: 3, share: 0.7 },
};
// The other lanes, with their heights in lines of text.
const STRIPS = { breath: 2, interactions: 3.5, inflation: 1.3, effort: 1.3, phase: 1.3, time: 1.7 };
const TIME_STEPS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 10800, 21600, 43200, 86400];

export class Waves {
  /** `lanes` are names of SIGNALS and STRIPS, from the top. */
  constructor(canvas, lanes) {
    this.canvas = canvas;
    this.names = lanes;
    this.ranges = {};
    this.rows = {};
    this.lanes = {};
    // Lanes of a page's own. Each has a `title`, and either its height in `lines` or the fields of a signal.
    this.more = {};
    // The room for the lanes' names, in em.
    this.margin = 8;
  }

  x(time) {
    return this.left + ((time - this.from) / (this.to - this.from)) * (this.right - this.left);
  }

  time(x) {
    return this.from + ((x - this.left) / (this.right - this.left)) * (this.to - this.from);
  }

  /**
   * Draw seconds `from` to `to`. `signal` has start_s, step_s and an array for each lane; `breaths` and `events` are
   * rows of pvinet's tables. Events that are `proposed` are drawn hollow. `under` may paint behind everything.
   * `trends` is a second signal, for lanes that the first lacks. A `surface` is drawn on in place of the canvas.
   */
  draw({ from, to, signal, trends, breaths, events, timeLabel, timeOrigin = 0, under, surface }) {
    Object.assign(this, { from, to });
    const context = this.#layOut(surface);
    const signalOf = (name) => (name in signal ? signal : trends);
    const shown = events.filter((event) => event.end_s >= from && event.start_s <= to);
    this.#timeAxis(timeLabel, timeOrigin);
    for (const name of this.names) {
      const { share, title, tone = "muted" } = this.#lane(name);
      if (share) this.#valueAxis(name, signalOf(name));
      else if (name !== "time") this.text(title, this.em * 0.9, this.#middle(name), tone);
    }
    this.clipped(() => {
      under?.(context);
      this.#spans(shown);
      if (this.names.includes("phase")) this.#phases(breaths);
      if (this.names.includes("interactions")) this.interactions(shown);
      for (const name of this.names) if (this.#lane(name).share) this.#trace(name, signalOf(name));
    });
  }

  /** Run `paint` with everything outside the time range cut off. */
  clipped(paint) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(this.left, 0, this.right - this.left, this.lanes.time.bottom);
    this.context.clip();
    paint(this.context);
    this.context.restore();
  }

  text(content, x, y, tone, { align = "left", weight = 400 } = {}) {
    Object.assign(this.context, { fillStyle: colour(tone), textAlign: align, font: this.#font(weight) });
    this.context.fillText(content, x, y);
  }

  width(content, weight = 400) {
    this.context.font = this.#font(weight);
    return this.context.measureText(content).width;
  }

  /** A translucent rectangle over a span of time. */
  shade(start_s, end_s, top, bottom, tone, opacity) {
    Object.assign(this.context, { fillStyle: colour(tone), globalAlpha: opacity });
    this.context.fillRect(this.x(start_s), top, this.x(end_s) - this.x(start_s), bottom - top);
    this.context.globalAlpha = 1;
  }

  #lane(name) {
    return { title: words(name), lines: STRIPS[name], ...SIGNALS[name], ...this.more[name] };
  }

  #font(weight) {
    return `${weight} ${this.em}px ${this.family}`;
  }

  #middle(name) {
    return (this.lanes[name].top + this.lanes[name].bottom) / 2;
  }

  #layOut(surface) {
    const { context, width, height } = surface ?? freshContext(this.canvas);
    const style = getComputedStyle(this.canvas);
    const em = parseFloat(style.fontSize);
    Object.assign(this, { context, em, family: style.fontFamily, left: em * this.margin, right: width - em });
    const sum = (size) => this.names.reduce((total, name) => total + (this.#lane(name)[size] ?? 0), 0);
    const perShare = (height - em * (0.6 + sum("lines"))) / sum("share");
    let top = em * 0.6;
    for (const name of this.names) {
      const { share, lines } = this.#lane(name);
      const bottom = top + (share ? share * perShare : lines * em);
      this.lanes[name] = { top, bottom };
      top = bottom;
    }
    return context;
  }

  #timeAxis(timeLabel, origin) {
    const least = ((this.to - this.from) * this.em * 7.5) / (this.right - this.left);
    const step = TIME_STEPS.find((seconds) => seconds >= least) ?? roundStep(least / 86400) * 86400;
    const { top } = this.lanes.time;
    for (const tick of ticks(this.from - origin, this.to - origin, step)) {
      const x = this.x(tick + origin);
      this.context.fillStyle = colour("grid");
      this.context.fillRect(Math.round(x), this.lanes.pressure.top, 1, top - this.lanes.pressure.top);
      const align = x > this.right - this.em * 2 ? "right" : "center";
      this.text(timeLabel(tick, step), x, this.#middle("time"), "muted", { align });
    }
  }

  #visible(signal, values) {
    const index = (time) => (time - signal.start_s) / signal.step_s;
    return [Math.max(Math.floor(index(this.from)), 0), Math.min(Math.ceil(index(this.to)) + 1, values.length)];
  }

  /** The range changes only when the signal outgrows it or shrinks well inside it, so that waves keep their size. */
  #range(name, signal) {
    let [low, high] = extent(signal[name], ...this.#visible(signal, signal[name]));
    const lack = Math.max(this.#lane(name).least - (high - low), 0);
    [low, high] = name === "flow" ? [low - lack / 2, high + lack / 2] : [low, high + lack];
    const kept = this.ranges[name];
    if (!kept || low < kept[0] || high > kept[1] || high - low < 0.55 * (kept[1] - kept[0])) {
      const step = roundStep((high - low) / 12);
      this.ranges[name] = [Math.floor(low / step) * step, Math.ceil((1.04 * high) / step) * step];
    }
    return this.ranges[name];
  }

  #valueAxis(name, signal) {
    const lane = this.lanes[name];
    const [low, high] = this.#range(name, signal);
    const [top, bottom] = [lane.top + this.em * 0.7, lane.bottom - this.em * 0.7];
    lane.y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    for (const tick of ticks(low, high, roundStep(((high - low) * this.em * 1.9) / Math.max(bottom - top, 1)))) {
      this.context.fillStyle = colour(tick === 0 ? "line" : "grid");
      this.context.fillRect(this.left, Math.round(lane.y(tick)), this.right - this.left, 1);
      this.text(String(tick).replace("-", "−"), this.left - this.em * 0.45, lane.y(tick), "muted", { align: "right" });
    }
    const { title, unit, tone = name } = this.#lane(name);
    this.text(title, this.em * 0.9, this.#middle(name) - this.em * 0.65, tone, { weight: 700 });
    this.text(unit, this.em * 0.9, this.#middle(name) + this.em * 0.65, "muted");
  }

  #trace(name, signal) {
    const x = (i) => this.x(signal.start_s + i * signal.step_s);
    const { tone = name } = this.#lane(name);
    const crowded = name in SIGNALS && (x(1) - x(0) < 0.3 || signal.step_s > 0.011);
    Object.assign(this.context, { strokeStyle: colour(tone), lineWidth: crowded ? 1 : this.em / 7 });
    strokeLine(this.context, signal[name], x, this.lanes[name].y, ...this.#visible(signal, signal[name]));
  }

  /** An event as a rounded bar, at least two pixels wide. */
  bar({ start_s, end_s, proposed }, top, height, tone) {
    const { context } = this;
    Object.assign(context, { fillStyle: colour(tone), strokeStyle: colour(tone), lineWidth: 1.2 });
    context.beginPath();
    context.roundRect(this.x(start_s), top, Math.max(this.x(end_s) - this.x(start_s), 2), height, this.em / 5);
    context.globalAlpha = proposed ? 0.18 : 1;
    context.fill();
    context.globalAlpha = 1;
    if (proposed) context.stroke();
  }

  #spans(events) {
    const { pressure, time } = this.lanes;
    for (const event of events) {
      const { label, start_s, end_s } = event;
      if (label === "inflation") this.shade(start_s, end_s, pressure.top, pressure.bottom, label, 0.1);
      if (label === "effort") this.bar(event, this.lanes.effort.top + this.em * 0.3, this.em * 0.7, label);
      if (EXCLUSIONS.includes(label)) {
        this.shade(start_s, end_s, pressure.top, time.top, "excluded", event.proposed ? 0.12 : 0.22);
        const x = Math.max(this.x(start_s), this.left) + this.em / 2;
        // A user's exclusion often covers artefact, so its title has a line of its own.
        const [name, y] = [event.title ?? words(label), pressure.top + this.em * (event.title ? 2.3 : 1)];
        if (this.x(end_s) - x > this.width(name)) this.text(name, x, y, event.title ? "ink" : "muted");
      }
    }
  }

  #phases(breaths) {
    const { top } = this.lanes.phase;
    for (const breath of breaths) {
      if (breath.artefact || breath.end_s < this.from || breath.start_s > this.to) continue;
      const starts = PHASE_STARTS.map((name) => breath[`${name}_s`] ?? null);
      PHASES.forEach((phase, i) => {
        const end_s = starts.slice(i + 1).find((start) => start !== null) ?? breath.end_s;
        const opacity = breath.proposed ? 0.45 : 0.9;
        if (starts[i] !== null) this.shade(starts[i], end_s, top + this.em * 0.4, top + this.em * 0.9, phase, opacity);
      });
    }
  }

  /** Each is a bar under its name, in the first row that has room. With no room left, the bar goes without its name. */
  interactions(all, lane = "interactions") {
    const events = all.filter(({ label }) => !["inflation", "effort", ...EXCLUSIONS].includes(label));
    const { bottom } = this.lanes[lane];
    const free = [-Infinity, -Infinity];
    // Rows are remembered, or a name would jump to another row when its neighbour scrolls out.
    const [before, rows] = [this.rows[lane] ?? new Map(), new Map()];
    for (const event of events.toSorted((a, b) => a.start_s - b.start_s)) {
      const [x, key] = [this.x(event.start_s), `${event.label} ${event.start_s}`];
      const row = free[before.get(key)] <= x ? before.get(key) : free.findIndex((from) => from <= x);
      const y = bottom - this.em * (0.45 + 1.7 * Math.max(row, 0));
      this.bar(event, y, this.em * 0.32, event.label);
      if (row < 0 || this.to - this.from > 45) continue;
      const name = words(event.label) + (event.proposed ? "?" : "");
      this.text(name, x, y - this.em * 0.62, event.label, { weight: 600 });
      free[row] = Math.max(x + this.width(name, 600), this.x(event.end_s)) + this.em / 2;
      rows.set(key, row);
    }
    this.rows[lane] = rows;
  }
}
