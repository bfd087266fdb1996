// The small plots: a breath's loops, and the strip that shows the whole recording.

import { byId, freshContext } from "/shared/dom.js";
import { colour } from "/shared/labels.js";
import { extent, roundStep, strokeLine, ticks } from "/shared/plot.js";

const UNITS = { pressure: "mbar", flow: "L/min", volume: "mL" };

/** Both loops of a breath, on top of its neighbours in grey. */
export function drawLoops(signal, breaths, breath) {
  const at = breaths.indexOf(breath);
  const neighbours = breaths.filter(({ artefact }, i) => i !== at && Math.abs(i - at) <= 2 && !artefact);
  drawLoop(byId("pressure-volume"), signal, ["pressure", "volume"], breath, neighbours);
  drawLoop(byId("flow-volume"), signal, ["volume", "flow"], breath, neighbours);
}

function drawLoop(canvas, signal, [across, up], breath, neighbours) {
  const { context, width, height } = freshContext(canvas);
  if (!width || !breath || !signal.volume?.length) return;
  const { fontSize, fontFamily } = getComputedStyle(canvas);
  const em = parseFloat(fontSize);
  const index = (time) => Math.max(Math.round((time - signal.start_s) / signal.step_s), 0);
  const piece = (name, { start_s, end_s }) => signal[name].slice(index(start_s), index(end_s));
  const scale = (name, from, to) => {
    const [low, high] = extent([breath, ...neighbours].flatMap((each) => piece(name, each)));
    const range = Math.max(high - low, 1) * 1.04;
    return {
      at: (value) => from + ((value - low) / range) * (to - from),
      ticks: ticks(low, low + range, roundStep(range / 4)),
    };
  };
  const [left, right, top, bottom] = [em * 2.4, width - em * 0.7, em * 1.6, height - em * 2.5];
  const [x, y] = [scale(across, left, right), scale(up, bottom, top)];
  const tick = (value, box, align, ...place) => {
    context.fillStyle = colour(value ? "grid" : "line");
    context.fillRect(...box);
    Object.assign(context, { fillStyle: colour("muted"), textAlign: align, font: `${fontSize} ${fontFamily}` });
    context.fillText(String(value).replace("-", "−"), ...place);
  };
  for (const value of x.ticks)
    tick(value, [Math.round(x.at(value)), top, 1, bottom - top], "center", x.at(value), bottom + em);
  for (const value of y.ticks)
    tick(value, [left, Math.round(y.at(value)), right - left, 1], "right", left - em / 3, y.at(value));
  context.fillText(UNITS[across], right, height - em / 2);
  context.textAlign = "left";
  context.fillText(UNITS[up], em / 2, em * 0.7);
  for (const each of [...neighbours, breath]) {
    const xs = piece(across, each);
    Object.assign(context, {
      strokeStyle: colour(each === breath ? up : "expiratory_hold"),
      lineWidth: each === breath ? 2.2 : 1,
    });
    strokeLine(context, piece(up, each), (i) => x.at(xs[i]), y.at);
  }
}

/**
 * The outline of pressure, and a frame around what is on show. Under it go the `reviewed` spans, or a `strip` of counts
 * in the colour of `tone`. Time that is `leftOut` is grey.
 */
export function drawOverview(canvas, { whole, shown, duration_s }, { reviewed = [], strip = [], tone, leftOut = [] }) {
  const { context, width, height } = freshContext(canvas);
  const x = (time) => (time / duration_s) * width;
  const [low, high] = extent(whole.pressure);
  Object.assign(context, { strokeStyle: colour("inflation"), lineWidth: 0.6 });
  const y = (value) => height - 10 - ((value - low) / (high - low || 1)) * (height - 14);
  strokeLine(context, whole.pressure, (i) => x(i * whole.step_s), y);
  context.fillStyle = colour("reviewed");
  for (const [start_s, end_s] of reviewed) context.fillRect(x(start_s), height - 8, Math.max(x(end_s - start_s), 2), 7);
  const most = Math.max(...strip);
  context.fillStyle = colour(tone);
  strip.forEach((count, i) => {
    context.globalAlpha = 0.15 + (0.85 * count) / most;
    if (count) context.fillRect((i / strip.length) * width, height - 8, 1.5, 7);
  });
  Object.assign(context, { fillStyle: colour("excluded"), globalAlpha: 0.55 });
  for (const { start_s, end_s } of leftOut) context.fillRect(x(start_s), 0, Math.max(x(end_s - start_s), 2), height);
  Object.assign(context, { strokeStyle: colour("ink"), lineWidth: 2, globalAlpha: 1 });
  context.strokeRect(x(shown.start_s), 1, Math.max(x(shown.end_s - shown.start_s), 2), height - 2);
}
