// The parts of a breath that can be moved, by pointer or by keyboard.

import { words } from "/shared/labels.js";
import { DROP, RISE, SHORTEST_S, chains } from "./breaths.js";
import { clamp, length, overlaps } from "./rows.js";

/** Each has a `name`, a `lane` and a `time`, and `move(draft, time)` makes the edit. Their order is stable. */
export function handlesOf(breath, { efforts, about }) {
  if (!breath) return [];
  const edges = about.classes.includes("breath") ? ["start_s", "end_s"] : [];
  const side = (edge) => (edge === "start_s" ? "Start" : "End");
  const plain = about.classes.includes(RISE) ? {} : { [RISE]: "Start of inflation", [DROP]: "End of inflation" };
  return [
    ...edges.map((edge) => ({
      name: `${side(edge)} of breath`,
      lane: "breath",
      time: breath[edge],
      move: (draft, time) => draft.moveEdge(breath, edge, time),
    })),
    ...efforts
      .filter((effort) => about.classes.includes("effort") && overlaps(effort, breath))
      .flatMap((effort) =>
        ["start_s", "end_s"].map((edge) => ({
          name: `${side(edge)} of effort`,
          lane: "effort",
          time: effort[edge],
          effort,
          move: (draft, time) => draft.replaceEffort(breath, effort, stretched(effort, edge, time, breath, about)),
        })),
      ),
    ...chains(about).flatMap((chain, i) =>
      chain
        .filter((name) => name in breath.points)
        .map((name) => ({
          name: plain[name] ?? words(name).replace(/^(pip|peep)/i, (short) => short.toUpperCase()),
          lane: i ? "pressure" : "flow",
          time: breath.points[name],
          move: (draft, time) => draft.movePoint(breath, name, time),
        })),
    ),
  ];
}

/** An effort with one edge moved. It keeps some length, and a foot in its breath. */
function stretched(effort, edge, time, breath, about) {
  const [low, high] =
    edge === "start_s"
      ? [0, Math.min(effort.end_s - SHORTEST_S, breath.end_s - 0.01)]
      : [Math.max(effort.start_s + SHORTEST_S, breath.start_s + 0.01), about.duration_s];
  return { ...effort, [edge]: clamp(time, low, high) };
}

/** An effort moved as a whole, within the same limits. */
export function shifted(effort, by_s, breath, about) {
  const [low, high] = [breath.start_s + 0.01 - length(effort), breath.end_s - 0.01];
  const start_s = clamp(effort.start_s + by_s, Math.max(low, 0), Math.min(high, about.duration_s - length(effort)));
  return { start_s, end_s: start_s + length(effort) };
}
