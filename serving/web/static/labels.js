// The words and colours of pvinet's labels.

import { element } from "./dom.js";

export const PHASES = ["lung_inflation", "inspiratory_hold", "lung_deflation", "expiratory_hold"];
/** The key point at which each phase begins. */
export const PHASE_STARTS = [
  "inspiration_initiation_start",
  "inspiratory_hold_start",
  "expiration_initiation_start",
  "expiratory_hold_start",
];
export const EXCLUSIONS = ["artefact", "gap", "hfov", "excluded"];

const colours = new Map();

/** The colour of a label or a part of the page. A unit's own classes are grey. */
export function colour(name) {
  if (!colours.has(name)) {
    const style = getComputedStyle(document.documentElement);
    colours.set(name, (style.getPropertyValue(`--${name}`) || style.getPropertyValue("--muted")).trim());
  }
  return colours.get(name);
}

export function words(label) {
  if (label === "hfov" || label === "cnn") return label.toUpperCase();
  return label.charAt(0).toUpperCase() + label.slice(1).replaceAll("_", " ");
}

export function swatch(name) {
  const square = element("span", { className: "swatch" });
  square.style.background = colour(name);
  return square;
}

export const legend = (names) => names.map((name) => element("span", {}, swatch(name), words(name)));

/** A share, rounded as by pvinet/shares.py: halves go up, and never to 0% or 100% unless it is. */
export function percent(value) {
  if (value == null) return "–";
  const hundredths = Math.round(100 * value);
  if (value > 0 && value < 100 && (hundredths < 10 || hundredths > 9990)) return value < 1 ? "<0.1%" : ">99.9%";
  const fine = (hundredths > 0 && hundredths < 995) || (hundredths > 9900 && hundredths < 10000);
  return `${fine ? (Math.round(hundredths / 10) / 10).toFixed(1) : Math.round(hundredths / 100)}%`;
}

export const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** A length of time in at most two units. */
export function duration(seconds) {
  if (seconds < 59.5) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))} s`;
  const [units, count] = seconds < 3599.5 ? [["min", "s"], Math.round(seconds)] : [["h", "min"], Math.round(seconds / 60)];
  return `${Math.floor(count / 60)} ${units[0]}${count % 60 ? ` ${count % 60} ${units[1]}` : ""}`;
}

/** Seconds as 1:05, 2:01:05 or 3d 02:01:05. */
export function clock(seconds, decimals = 0) {
  const total = Number(Math.max(seconds, 0).toFixed(decimals));
  const [days, hours, minutes] = [total / 86400, (total / 3600) % 24, (total / 60) % 60].map(Math.floor);
  const two = (number) => String(number).padStart(2, "0");
  const rest = (total % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  if (days) return `${days}d ${two(hours)}:${two(minutes)}:${rest}`;
  return hours ? `${hours}:${two(minutes)}:${rest}` : `${minutes}:${rest}`;
}
