// Drawing a result on the waveforms: its breaths when they are near, and its trends from afar.

import { PHASES, PHASE_STARTS, colour, duration, percent, words } from "/shared/labels.js";
import { holds, length, overlaps } from "/static/rows.js";
import { withVolume } from "/static/stage.js";

const ML_PER_SAMPLE = 1000 / 60 / 100;
const TRENDS = ["asynchrony", "tidal", "rate", "leak"];

/** `viewing` is what is on show. A figure's `surface` gets nothing that only helps to point. Gives the signal drawn. */
export function drawLanes(waves, viewing, surface = undefined) {
  const { store, view, times, selected, pointed, calipers, marked } = viewing;
  const { about } = store;
  const others = view.detailed ? store.others : [];
  const classes = view.detailed ? [] : about.classes.filter((label) => about.counts[label]?.count);
  const alarms = about.alarms.filter((alarm) => overlaps(alarm, view.shown));
  const near = [
    ...["breath", "interactions", ...others.map((_, i) => `interactions${i}`), "pressure", "effort"],
    ...[...others.map((_, i) => `effort${i}`), "flow", "phase", "volume"],
  ];
  const far = ["pressure", "flow", ...TRENDS, ...classes.map((label) => `class ${label}`)];
  const withAlarms = surface ? alarms.length : about.alarms.length;
  waves.names = [...(view.detailed ? near : far), ...(withAlarms ? ["alarms"] : []), "time"];
  waves.more = laneKinds(about, others, classes);
  const breaths = view.detailed ? store.breaths.filter((breath) => overlaps(breath, view.shown)) : [];
  const signal = view.detailed ? scoredVolume(withVolume(view.best, store.breaths), store) : view.best;
  const events = view.detailed ? store.events : about.unscored.filter((each) => length(each) > length(view.shown) / 500);
  const band = (span, tone, opacity) => waves.shade(span.start_s, span.end_s, 0, waves.lanes.time.top, tone, opacity);
  waves.draw({
    from: view.shown.start_s,
    to: view.shown.end_s,
    signal,
    trends: store.trends,
    breaths,
    events: [...events, ...about.left_out.map(asEvent)],
    ...times.axis,
    surface,
    under: () => selected && view.detailed && !surface && band(selected, "selected", 0.16),
  });
  waves.clipped(() => {
    for (const breath of breaths) drawCell(waves, breath, breath === selected && !surface);
    others.forEach(({ events }, i) => {
      const shown = events.filter((event) => overlaps(event, view.shown));
      const { top, bottom } = waves.lanes[`interactions${i}`];
      waves.shade(waves.from, waves.to, top, bottom, "muted", 0.09);
      waves.interactions(shown, `interactions${i}`);
      for (const effort of shown.filter(({ label }) => label === "effort"))
        waves.bar({ ...effort, proposed: true }, waves.lanes[`effort${i}`].top + waves.em * 0.3, waves.em * 0.7, "effort");
    });
    for (const label of classes) drawShares(waves, store.trends, label);
    for (const alarm of alarms) drawAlarm(waves, alarm);
    if (calipers) drawCalipers(waves, calipers, signal);
    if (surface) return;
    if (marked) band(marked, "ink", 0.18);
    if (pointed !== null && !marked) rule(waves, pointed, "muted", 0.35);
    if (pointed !== null && !marked && !view.detailed) drawReadout(waves, viewing);
    if (pointed !== null && view.detailed && viewing.lane === "phase") namePhase(waves, breaths, pointed);
  });
  return signal;
}

const asEvent = (span) => ({ ...span, label: "excluded", title: span.edge ? span.title : `Excluded: ${span.title}` });

/** Flow through an open circuit sums to litres, beside which the breaths would be a flat line. */
function scoredVolume(signal, { about, breaths }) {
  const index = (time) => Math.max(Math.round((time - signal.start_s) / signal.step_s), 0);
  const unread = [...about.unscored, ...about.left_out.filter(({ edge }) => !edge), ...breaths.filter((each) => each.artefact)];
  for (const { start_s, end_s } of unread) signal.volume.fill(null, index(start_s), index(end_s));
  return signal;
}

function laneKinds({ weight_kg, detector }, others, classes) {
  const trend = (title, unit, least, tone) => ({ title, unit, least, tone, share: 0.85 });
  return Object.fromEntries([
    ["asynchrony", trend("Asynchrony", "%", 95, "asynchronous")],
    ["tidal", trend("Tidal vol.", weight_kg ? "mL/kg" : "mL", 5, "volume")],
    ["rate", trend("Rate", "/min", 20, "ink")],
    ["leak", trend("Leak", "%", 20, "muted")],
    ["alarms", { lines: 1.7 }],
    ["interactions", others.length ? { title: detector } : {}],
    ...classes.map((label) => [`class ${label}`, { title: words(label), lines: 1.08 }]),
    ...others.flatMap(({ name }, i) => [
      [`interactions${i}`, { title: name, lines: 3.5 }],
      [`effort${i}`, { title: `Effort, ${name.toLowerCase()}`, lines: 1.1 }],
    ]),
  ]);
}

function drawCell(waves, breath, selected) {
  const { top, bottom } = waves.lanes.breath;
  const gap_s = waves.time(1.5) - waves.time(0);
  const [tone, opacity] = selected ? ["ink", 1] : ["line", 0.6];
  waves.shade(breath.start_s + gap_s, breath.end_s - gap_s, top + 2, bottom - 2, tone, opacity);
  const [left, right] = [Math.max(waves.x(breath.start_s), waves.left), Math.min(waves.x(breath.end_s), waves.right)];
  const kind = breath.artefact ? "Artefact" : words(breath.kind);
  const name = [`${breath.reviewed ? "✓ " : ""}${kind}`, kind[0]].find((text) => waves.width(text) + 10 < right - left);
  waves.text(name ?? "", (left + right) / 2, (top + bottom) / 2 + 1, selected ? "panel" : "muted", { align: "center" });
}

/** A row that is darker where more of the breaths have a class. */
function drawShares(waves, { start_s, step_s, shares }, label) {
  const { top, bottom } = waves.lanes[`class ${label}`];
  waves.shade(waves.from, waves.to, top + 1, bottom - 1, "page", 1);
  shares[label]?.forEach((share, i) => {
    const from_s = start_s + (i - 0.5) * step_s;
    if (share && from_s < waves.to && from_s + step_s > waves.from)
      waves.shade(from_s, from_s + step_s, top + 1, bottom - 1, label, 0.12 + 0.88 * Math.sqrt(share / 100));
  });
}

function drawAlarm(waves, alarm) {
  const { top } = waves.lanes.alarms;
  waves.bar(alarm, top + waves.em * 0.25, waves.em * 1.25, alarm.priority);
  const [x, name] = [Math.max(waves.x(alarm.start_s), waves.left) + waves.em / 2, words(alarm.label)];
  if (x + waves.width(name, 600) < waves.x(alarm.end_s))
    waves.text(name, x, top + waves.em * 0.92, alarm.priority === "high" ? "panel" : "ink", { weight: 600 });
}

function rule(waves, time, tone, opacity) {
  const half_s = (waves.time(1) - waves.time(0)) / 2;
  waves.shade(time - half_s, time + half_s, waves.em * 0.6, waves.lanes.time.top, tone, opacity);
}

/** What lies between the calipers, in lines of text. */
function measured(span, signal) {
  const seconds = length(span);
  const time = seconds < 1 ? `${Math.round(1000 * seconds)} ms` : seconds < 60 ? `${seconds.toFixed(2)} s` : duration(seconds);
  const lines = [seconds >= 0.2 && seconds <= 10 ? `${time} (${Math.round(60 / seconds)} /min)` : time];
  const [first, last] = [span.start_s, span.end_s].map((at) => Math.round((at - signal.start_s) / signal.step_s));
  const flows = signal.flow.slice(first, last + 1);
  if (signal.step_s > 0.011 || first < 0 || last >= signal.flow.length || flows.includes(null)) return lines;
  const number = (value) => value?.toFixed(1).replace(/^-(0\.0)$/, "$1").replace("-", "−") ?? "–";
  const volume_ml = ML_PER_SAMPLE * (flows.reduce((sum, flow) => sum + flow, 0) - (flows[0] + flows.at(-1)) / 2);
  return [
    ...lines,
    `Pressure ${number(signal.pressure[first])} to ${number(signal.pressure[last])} mbar`,
    `Flow ${number(flows[0])} to ${number(flows.at(-1))} L/min`,
    `Volume ${number(volume_ml)} mL`,
  ];
}

function drawCalipers(waves, span, signal) {
  if (!overlaps(span, { start_s: waves.from, end_s: waves.to })) return;
  const top = waves.lanes.pressure.top + waves.em * 0.4;
  for (const time of [span.start_s, span.end_s]) rule(waves, time, "ink", 1);
  waves.shade(span.start_s, span.end_s, top, top + 1.5, "ink", 1);
  drawNote(waves, span, top, measured(span, signal));
}

function drawReadout(waves, { store, times, pointed, lane }) {
  const { trends, about } = store;
  const at = Math.round((pointed - trends.start_s) / trends.step_s);
  const value = (name, decimals) => `${trends[name][at]?.toFixed(decimals) ?? "–"} ${waves.more[name].unit}`;
  const label = lane?.split(" ")[1];
  const lines = [
    times.full(pointed),
    ...about.alarms.filter((alarm) => holds(alarm, pointed)).map((alarm) => `Alarm: ${words(alarm.label)}`),
    ...(label
      ? [`${words(label)} ${percent(trends.shares[label]?.[at])}`]
      : [
          `Asynchrony ${percent(trends.asynchrony[at])}`,
          `Tidal volume ${value("tidal", 1)}`,
          `Rate ${value("rate", 0)}, leak ${percent(trends.leak[at])}`,
        ]),
    "Click to see the breaths",
  ];
  drawNote(waves, { start_s: pointed, end_s: pointed }, waves.em, lines);
}

function namePhase(waves, breaths, time) {
  const breath = breaths.find((each) => holds(each, time) && !each.artefact);
  const phase = PHASES[PHASE_STARTS.findLastIndex((name) => (breath?.[`${name}_s`] ?? Infinity) <= time)];
  if (phase) drawNote(waves, { start_s: time, end_s: time }, waves.lanes.phase.bottom, [words(phase)]);
}

/** A box of text beside a span, on the side that has room. */
function drawNote(waves, span, top, lines) {
  const { context, em } = waves;
  const width = Math.max(...lines.map((line) => waves.width(line, 600))) + em;
  const after = waves.x(span.end_s) + em / 2;
  const left = after + width < waves.right ? after : Math.max(waves.x(span.start_s) - em / 2 - width, waves.left);
  context.beginPath();
  context.roundRect(left, top, width, em * (0.6 + 1.3 * lines.length), em / 3);
  context.fillStyle = colour("ink");
  context.fill();
  lines.forEach((line, i) => waves.text(line, left + em / 2, top + em * (1 + 1.3 * i), "panel", { weight: i ? 400 : 600 }));
}
