// A card for each bed.

import { byId, element, freshContext, setText } from "/shared/dom.js";
import { colour } from "/shared/labels.js";
import { extent, strokeLine } from "/shared/plot.js";
import { VALUES, alarmName, colourAlarm, figure, quietWords, showState } from "./status.js";

const SHOWN = { pip_mbar: "PIP", vte_ml: "VTe mL", rate_per_min: "Rate", leak_percent: "Leak %" };
// What a card needs with its gap, in letter heights, and the smallest letters that can still be read.
const CARD_EM = { width: 22, height: 13.5 };
const SMALLEST_PX = 9;

const cards = new Map();
let overflowing = false;

export function showOverview(beds) {
  const ward = byId("ward");
  layOut(ward, Math.max(beds.length, 1));
  if (!ward.firstChild || beds.map((bed) => bed.name).join() !== [...cards.keys()].join()) {
    cards.clear();
    for (const { name } of beds) cards.set(name, newCard(name));
    const empty = element("p", { className: "muted" }, "No bed yet. One appears when samples are pushed to it.");
    ward.replaceChildren(...(beds.length ? [...cards.values()].map((card) => card.root) : [empty]));
  }
  for (const bed of beds) fill(cards.get(bed.name), bed);
}

/** Take the number of columns that gives the largest cards with all beds on the screen. */
function layOut(ward, count) {
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const height = innerHeight - ward.offsetTop - document.querySelector("footer").offsetHeight - 1.2 * rem;
  const across = (columns) => ward.offsetWidth / columns / CARD_EM.width;
  const size = (columns) => Math.min(across(columns), height / Math.ceil(count / columns) / CARD_EM.height);
  const choices = Array.from({ length: count }, (_, i) => i + 1);
  const best = choices.reduce((a, b) => (size(b) > size(a) ? b : a));
  overflowing = size(best) < SMALLEST_PX;
  ward.style.setProperty("--columns", overflowing ? Math.max(Math.floor(across(1) / SMALLEST_PX), 1) : best);
  ward.style.fontSize = `${Math.min(Math.max(size(best), SMALLEST_PX), 1.4 * rem)}px`;
}

function newCard(name) {
  const state = element("span", { className: "state" });
  const alarm = element("p", { className: "alarm" });
  const canvas = element("canvas");
  const numbers = Object.keys(SHOWN).map((key) => [key, element("p", { className: "number" })]);
  for (const [key, number] of numbers) number.style.color = colour(VALUES[key].tone);
  const values = numbers.map(([key, number]) => element("div", {}, element("h3", {}, SHOWN[key]), number));
  const root = element(
    "a",
    { className: "panel card", href: `#${encodeURIComponent(name)}` },
    element("div", { className: "row" }, element("h2", {}, name), state),
    alarm,
    element("div", { className: "plot" }, canvas),
    element("div", { className: "row" }, ...values),
  );
  return { root, state, alarm, canvas, numbers };
}

function fill(card, bed) {
  const [alarm] = bed.alarms;
  const needsAttention = bed.problems.length || bed.trust?.level === "unsupported";
  card.root.classList.toggle("not-current", bed.state !== "live");
  // On a ward too large for the screen, an alarm must not be below its edge.
  card.root.style.order = overflowing && bed.alarms.some((each) => !each.acknowledged) ? -1 : 0;
  showState(card.state, bed);
  colourAlarm(card.alarm, alarm);
  setText(card.alarm, alarm ? alarmName(alarm) : needsAttention ? "Needs attention" : quietWords(bed));
  for (const [key, number] of card.numbers) setText(number, figure(key, bed.values[key]));

  const { context, width, height } = freshContext(card.canvas);
  const high = Math.max(extent(bed.pressure)[1], 15);
  Object.assign(context, { strokeStyle: colour("pressure"), lineWidth: 2 });
  const x = (i) => (i / (bed.pressure.length - 1)) * width;
  strokeLine(context, bed.pressure, x, (value) => (height - 4) * (1 - value / high) + 2);
}
