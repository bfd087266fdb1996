// Small plots of the last hour, and the alarms that have ended.

import { byId, element, freshContext } from "/shared/dom.js";
import { colour } from "/shared/labels.js";
import { extent, roundStep, strokeLine } from "/shared/plot.js";
import { VALUES, alarmName, duration } from "./status.js";

const SPANS_MIN = [2, 5, 10, 20, 30, 60];
const TRENDS = [
  ...["minute_volume_l", "rate_per_min", "leak_percent", "asynchrony_percent"],
  ...["effort_peak_mbar", "effort_ptp_mbar_s_per_min", "stacked_volume_ml"],
];

const canvases = new Map();
for (const key of TRENDS) {
  canvases.set(key, element("canvas", { role: "img", ariaLabel: `Trend of ${VALUES[key].name}` }));
  const title = element("h3", {}, `${VALUES[key].name}, ${VALUES[key].unit}`);
  if (key === "asynchrony_percent") title.replaceChildren("Asynchrony, % ", element("span", { id: "trust", className: "trust" }));
  const plot = element("div", { className: "plot" }, canvases.get(key));
  byId("trends").append(element("div", { className: "panel" }, title, plot));
}

export function showTrends(trends) {
  for (const [key, canvas] of canvases) drawTrend(canvas, key, trends[key] ?? [], trends.step_s);
  const now_s = trends.start_s + (trends.rate_per_min?.length ?? 0) * trends.step_s;
  const items = trends.alarms.map((alarm) => {
    const when = `${duration(Math.max(now_s - trends.step_s - alarm.end_s, 0))} ago`;
    const item = element("li", { title: alarm.reason }, element("b", {}, alarmName(alarm)));
    item.append(element("span", { className: "muted" }, when));
    item.dataset.priority = alarm.priority;
    return item;
  });
  byId("earlier").replaceChildren(...(items.length ? items : [element("li", { className: "muted" }, "None")]));
}

function drawTrend(canvas, key, values, step_s) {
  const { context, width, height } = freshContext(canvas);
  const { fontSize, fontFamily } = getComputedStyle(canvas);
  const em = parseFloat(fontSize);
  const [left, top, bottom] = [em * 2.4, em, height - em * 1.6];
  const span_min = SPANS_MIN.find((minutes) => minutes * 60 >= values.length * step_s) ?? SPANS_MIN.at(-1);
  const highest = extent(values)[1] || 1;
  const step = roundStep(highest / 5);
  const high = key.endsWith("percent") ? 100 : Number((Math.ceil((1.1 * highest) / step) * step).toPrecision(3));
  const y = (value) => bottom - (value / high) * (bottom - top);

  Object.assign(context, { font: `${fontSize} ${fontFamily}`, fillStyle: colour("line") });
  for (const level of [0, high]) context.fillRect(left, Math.round(y(level)), width - left, 1);
  Object.assign(context, { fillStyle: colour("muted"), textAlign: "right" });
  for (const level of [0, high]) context.fillText(level, left - em / 2, y(level));
  context.fillText("now", width, height - em * 0.7);
  context.textAlign = "left";
  context.fillText(`−${span_min} min`, left, height - em * 0.7);
  Object.assign(context, { strokeStyle: colour(VALUES[key].tone), lineWidth: em / 5, lineCap: "round" });
  const x = (i) => width - ((values.length - 1 - i) * step_s * (width - left)) / (span_min * 60);
  strokeLine(context, values, x, y);
}
