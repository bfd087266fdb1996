// From rows to breaths and back. A breath is what a person reviews, so it is either all labels or all proposal.

import { byStart, clamp, coveredShare, labelled, length, overlaps, row, rounded, shared, without } from "./rows.js";

export const RISE = "pressure_rise_start";
export const DROP = "pressure_drop_start";
export const SHORTEST_S = 0.05;
const LEAST_INFLATION_S = 0.01;
// A proposal that ends this near a labelled breath is stretched to meet it.
const SNAP_S = 0.3;
// Where each key point of a new breath waits to be dragged, as a share of the cycle.
const USUAL_PLACES = [0, 0.08, 0.16, 0.33, 0.38, 0.45, 0.52, 0.85, 0.02, 0.12, 0.36, 0.46];
// On the border of two cycles, these key points (by number) belong to the earlier one.
const LATE_POINTS = [3, 4, 5, 6, 7, 9, 10, 11];

/** The key points of flow and of pressure. Within each chain the order is fixed. */
export const chains = ({ key_points }) => [key_points.slice(0, 8), key_points.slice(8)];

/** The breaths and efforts to show: labels wherever there are any, and proposals in the time that is left. */
export function assemble(rows, proposals, about) {
  const [reviewed, own] = [labelled(rows, "reviewed"), labelled(rows, "breath")];
  // A set that marks no cycles of its own borrows the detector's.
  const taken = about.classes.includes("breath") ? [...own, ...reviewed] : own;
  const cycles = own.map(({ start_s, end_s }) => ({ start_s, end_s, marked: true }));
  for (const proposal of labelled(proposals, "breath")) {
    const free = without(proposal, taken).sort((a, b) => length(b) - length(a))[0];
    if (free && length(free) >= Math.max(length(proposal) / 4, SHORTEST_S)) cycles.push(free);
  }
  cycles.sort(byStart);
  cycles.slice(1).forEach((later, i) => {
    const earlier = cycles[i];
    if (later.start_s - earlier.end_s > SNAP_S) return;
    if (earlier.marked && !later.marked) later.start_s = earlier.end_s;
    if (later.marked && !earlier.marked) earlier.end_s = later.start_s;
  });
  const [kept, offered] = [owned(rows, cycles, about), owned(proposals, cycles, about)];
  const breaths = cycles.map((cycle, i) => {
    const isReviewed = coveredShare(cycle, reviewed) > 0.5;
    const proposed = !isReviewed && !cycle.marked;
    const given = new Set(kept[i].map(({ label }) => label));
    const shown = [...kept[i], ...(proposed ? offered[i].filter(({ label }) => !given.has(label)) : [])];
    const breath = { ...fromRows(cycle, shown, about), reviewed: isReviewed, proposed, rows: kept[i] };
    breath.artefact = labelled(proposed ? [...rows, ...proposals] : rows, "artefact").some((each) =>
      overlaps(each, cycle),
    );
    breath.labelled_by = [...kept[i], ...reviewed.filter((each) => overlaps(each, cycle))].map(
      (each) => each.labelled_by,
    );
    return proposed ? completed(breath, about) : breath;
  });
  const efforts = labelled(rows, "effort");
  const open = (effort) => ![...efforts, ...reviewed].some((each) => overlaps(each, effort));
  const more = about.classes.includes("effort") ? labelled(proposals, "effort").filter(open) : [];
  return { breaths, efforts: [...efforts, ...more.map((effort) => ({ ...effort, proposed: true }))].sort(byStart) };
}

/** For each cycle, the rows of which it holds most. */
function owned(rows, cycles, about) {
  const wanted = new Set(["inflation", "triggered", "unassisted_breath", ...about.key_points, ...about.cycle_classes]);
  const groups = cycles.map(() => []);
  for (const each of rows.filter(({ label }) => wanted.has(label) && about.classes.includes(label))) {
    const nudge = LATE_POINTS.includes(about.key_points.indexOf(each.label)) ? -0.0004 : 0;
    const span = length(each) ? each : { start_s: each.start_s + nudge, end_s: each.start_s + nudge + 0.0002 };
    let [best, most] = [null, 0];
    cycles.forEach((cycle, i) => {
      if (shared(cycle, span) > most) [best, most] = [groups[i], shared(cycle, span)];
    });
    best?.push(each);
  }
  return groups;
}

function fromRows({ start_s, end_s }, rows, about) {
  const first = (label) => rows.find((each) => each.label === label);
  const points = {};
  if (first("inflation"))
    Object.assign(points, { [RISE]: first("inflation").start_s, [DROP]: first("inflation").end_s });
  for (const name of about.key_points) if (first(name)) points[name] = first(name).start_s;
  const kind = first("unassisted_breath")
    ? "unassisted"
    : first("triggered")
      ? "triggered"
      : RISE in points
        ? "backup"
        : null;
  return { start_s, end_s, kind, points, marks: rows.filter(({ label }) => about.cycle_classes.includes(label)) };
}

/** The breath with everything inside its cycle, and with the key points that its kind calls for, in their order. */
export function completed(breath, about) {
  const { start_s, end_s } = breath;
  const kind = breath.kind ?? (about.classes.includes("inflation") ? "triggered" : null);
  const points = {};
  for (const chain of chains(about).slice(0, kind === "unassisted" ? 1 : 2)) {
    const needed = chain.filter((name) => isAsked(name, about));
    let earliest = start_s;
    needed.forEach((name, i) => {
      const latest =
        needed
          .slice(i + 1)
          .map((later) => breath.points[later])
          .find((time) => time >= earliest) ?? end_s;
      const usual = start_s + USUAL_PLACES[about.key_points.indexOf(name)] * length(breath);
      const late = LATE_POINTS.includes(about.key_points.indexOf(name));
      const low = Math.max(
        earliest,
        late ? start_s + 0.001 : start_s,
        name === DROP ? points[RISE] + LEAST_INFLATION_S : 0,
      );
      const high = end_s - (name === RISE ? LEAST_INFLATION_S : late ? 0 : 0.001);
      earliest = points[name] = rounded(clamp(breath.points[name] ?? Math.min(usual, latest), low, high));
    });
  }
  const inside = (mark) => row(Math.max(mark.start_s, start_s), Math.min(mark.end_s, end_s), mark.label);
  const possible = ({ label }) => kind !== "unassisted" || !about.need_inflation.includes(label);
  const marks = breath.marks
    .filter(possible)
    .map((mark) => (overlaps(mark, breath) ? inside(mark) : row(start_s, end_s, mark.label)));
  return { ...breath, kind, points, marks };
}

function isAsked(name, { classes }) {
  return classes.includes(name) || (classes.includes("inflation") && [RISE, DROP].includes(name));
}

/** The rows that say what a breath is, apart from its efforts and artefact, which may reach beyond it. */
export function toRows({ start_s, end_s, kind, points, marks }, about) {
  const rows = [row(start_s, end_s, "breath"), ...marks.map((mark) => row(mark.start_s, mark.end_s, mark.label))];
  const inflation = [points[RISE] ?? start_s, points[DROP] ?? end_s];
  if (RISE in points && DROP in points) rows.push(row(...inflation, "inflation"));
  if (kind === "triggered") rows.push(row(...inflation, "triggered"));
  if (kind === "unassisted") rows.push(row(start_s, end_s, "unassisted_breath"));
  for (const [name, time] of Object.entries(points)) rows.push(row(time, time, name));
  return rows.filter(({ label }) => about.classes.includes(label));
}
