// One bed: its alarm, scrolling waves and values.

import { byId, element, request, setText } from "/shared/dom.js";
import { colour } from "/shared/labels.js";
import { Waves } from "/shared/waves.js";
import { VALUES, alarmName, colourAlarm, figure, quietWords, showTrust, stateWords } from "./status.js";
import { showTrends } from "./trends.js";

const WINDOW_S = { neonatal: 10, adult: 25 };
// Samples come five times a second. Easing towards them twice, each time this fast, makes the scroll even.
const EASING_S = 0.2;
const FRAME_MS = 30;
const NOTHING = { start_s: 0, step_s: 0.01, pressure: [], flow: [], breaths: [], events: [] };

export class Bedside {
  /** `changed` is called when this page has changed the bed's status. */
  constructor(changed) {
    this.waves = new Waves(byId("waves"), ["interactions", "pressure", "effort", "flow", "phase", "time"]);
    this.tiles = Object.keys(VALUES).slice(0, 6).map(newTile);
    // The alarm that is acknowledged is the one that was on show, not one that has come since.
    byId("acknowledge").onclick = () =>
      this.#ask(`/alarms/${encodeURIComponent(this.toAcknowledge.id)}/acknowledge`, "POST").then(changed);
    window.addEventListener("resize", () => (this.drawn = null));
    requestAnimationFrame((now) => this.#frame(now));
  }

  /** Show a bed's status, or nothing. */
  show(bed) {
    const other = bed?.name !== this.bed?.name;
    this.bed = bed;
    if (!bed) return;
    if (other) this.#startAfresh();
    byId("bed").classList.toggle("not-current", bed.state !== "live");
    byId("stale").hidden = bed.state === "live";
    setText(byId("stale"), stateWords(bed));
    const shown = [bed.unsaved ?? "", ...bed.alarms.map((alarm) => alarm.reason)];
    const problems = bed.problems.filter((problem) => !shown.some((text) => text.includes(problem)));
    byId("problems").hidden = !problems.length;
    setText(byId("problems"), problems.join(" "));
    showTrust(byId("trust"), bed.trust);
    byId("distrust").hidden = !bed.trust?.reasons.length;
    setText(byId("distrust"), bed.trust ? `The findings are ${bed.trust.level}. ${bed.trust.reasons[0] ?? ""}` : "");
    byId("distrust").title = bed.trust?.reasons.join("\n") ?? "";
    this.#showAlarms(bed);
    for (const { key, number, unit } of this.tiles) {
      const value = bed.values[key];
      const perKg = key === "vte_ml" && value && bed.weight_kg ? `, ${(value / bed.weight_kg).toFixed(1)} mL/kg` : "";
      setText(number, figure(key, value));
      setText(unit, VALUES[key].unit + perKg);
    }
  }

  async refreshWaves() {
    this.signal = (await this.#ask(`/waves?seconds=${this.#window() + 3}`)) ?? this.signal;
  }

  async refreshTrends() {
    const trends = await this.#ask("/trends");
    if (trends) showTrends(trends);
  }

  #startAfresh() {
    Object.assign(this, { signal: NOTHING, lead_s: 0, head_s: 0 });
    showTrends({ alarms: [] });
    this.refreshTrends();
  }

  #window() {
    return WINDOW_S[this.bed?.population] ?? WINDOW_S.neonatal;
  }

  /** The answer, or null if there is none or the page has moved to another bed meanwhile. */
  async #ask(path, method = "GET") {
    const name = this.bed?.name;
    if (!name) return null;
    const address = `/api/beds/${encodeURIComponent(name)}${path}`;
    const answer = await request(address, { method, timeoutMs: 3000 }).catch(() => null);
    return name === this.bed?.name ? answer : null;
  }

  #showAlarms(bed) {
    const alarm = bed.alarms.find((each) => !each.acknowledged) ?? bed.alarms[0];
    const others = bed.alarms.filter((each) => each !== alarm).map(alarmName);
    const notes = alarm ? [`${alarm.priority} priority`, alarm.acknowledged && "acknowledged"] : [];
    notes.push(others.length && `also ${others.join(", ")}`);
    this.toAcknowledge = alarm;
    colourAlarm(byId("alarm"), alarm);
    setText(byId("alarm-name"), alarm ? alarmName(alarm) : quietWords(bed));
    setText(byId("alarm-priority"), notes.filter(Boolean).join(" · "));
    setText(byId("alarm-reason"), alarm?.reason ?? "");
    byId("acknowledge").hidden = !alarm || alarm.acknowledged || bed.state === "offline";
  }

  #frame(now) {
    requestAnimationFrame((next) => this.#frame(next));
    const elapsed_s = (now - (this.framed ?? 0)) / 1000;
    if (!this.bed || elapsed_s < FRAME_MS / 1000) return;
    this.framed = now;
    const { signal } = this;
    const latest_s = signal.start_s + signal.flow.length * signal.step_s;
    const share = Math.abs(latest_s - this.head_s) > 3 ? 1 : 1 - Math.exp(-elapsed_s / EASING_S);
    this.lead_s += (latest_s - this.lead_s) * share;
    this.head_s += (this.lead_s - this.head_s) * share;
    if (this.drawn === signal && latest_s - this.head_s < 0.001) return;
    this.drawn = signal;
    const timeLabel = (seconds) => (seconds ? `−${-seconds} s` : "latest");
    const [from, to] = [this.head_s - this.#window(), this.head_s];
    this.waves.draw({ from, to, signal, breaths: signal.breaths, events: signal.events, timeLabel, timeOrigin: to });
  }
}

function newTile(key) {
  const number = element("p", { className: "number", id: key });
  const unit = element("p", { className: "muted" });
  number.style.color = colour(VALUES[key].tone);
  byId("values").append(element("div", { className: "panel" }, element("h3", {}, VALUES[key].name), number, unit));
  return { key, number, unit };
}
