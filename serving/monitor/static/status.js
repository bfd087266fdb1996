// A bed's status in words, for the bedside and the overview alike.

import { setText } from "/shared/dom.js";
import { words } from "/shared/labels.js";

export const VALUES = {
  pip_mbar: { name: "PIP", unit: "mbar", tone: "pressure", decimals: 0 },
  peep_mbar: { name: "PEEP", unit: "mbar", tone: "pressure", decimals: 1 },
  vte_ml: { name: "Tidal volume", unit: "mL", tone: "volume", decimals: 1 },
  minute_volume_l: { name: "Minute volume", unit: "L/min", tone: "volume", decimals: 2 },
  rate_per_min: { name: "Rate", unit: "per min", tone: "ink", decimals: 0 },
  leak_percent: { name: "Leak", unit: "%", tone: "flow", decimals: 0 },
  asynchrony_percent: { name: "Asynchrony", unit: "% of inflations", tone: "effort", decimals: 0 },
  effort_peak_mbar: { name: "Peak effort", unit: "mbar, estimated", tone: "effort", decimals: 1 },
  effort_ptp_mbar_s_per_min: { name: "Pressure-time product", unit: "mbar·s/min", tone: "effort", decimals: 0 },
  stacked_volume_ml: { name: "Stacked volume", unit: "mL", tone: "volume", decimals: 1 },
};
export const PRIORITIES = ["high", "medium", "low"];

const MARKS = { high: "!!!", medium: "!!", low: "!" };
const STATES = {
  waiting: "Waiting for samples",
  catching_up: "Catching up",
  ended: "Source ended",
  failed: "Failed",
  offline: "No connection",
};

/** A value in three digits at most, or a dash. */
export function figure(key, value) {
  if (value === null || value === undefined) return "–";
  return value.toFixed(Math.min(VALUES[key].decimals, value >= 99.95 ? 0 : value >= 9.995 ? 1 : 2));
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export function stateWords({ state, source, silent_s }) {
  if (state === "live") return source === "replay" ? "Replay" : "Live";
  return state === "stale" ? `No data for ${duration(silent_s)}` : STATES[state];
}

export function showState(node, bed) {
  node.dataset.state = bed.state === "live" && bed.source === "replay" ? "replay" : bed.state;
  setText(node, bed.state === "stale" ? "Stale" : stateWords(bed));
}

/** Trust is no alarm, so it takes none of the alarms' colours. */
export function showTrust(node, trust) {
  node.dataset.level = trust?.level ?? "";
  setText(node, trust?.level === "good" ? "trust good" : (trust?.level ?? ""));
}

export const alarmName = ({ label, priority }) => `${MARKS[priority]} ${words(label)}`;

/** "No alarm" is said only of a bed that is being watched. */
export const quietWords = (bed) => (bed.state === "live" ? "No alarm" : "Not monitoring");

export function colourAlarm(node, alarm) {
  if (alarm) node.dataset.priority = alarm.priority;
  else delete node.dataset.priority;
  node.classList.toggle("acknowledged", Boolean(alarm?.acknowledged));
}
