// A recording's times in words, and back: by its clock if it has one, or else from its start.

import { clock } from "/shared/labels.js";

const DAY_S = 86400;
const UNITS_S = { "": 1, s: 1, min: 60, m: 60, h: 3600, d: DAY_S };

export class Times {
  constructor({ start_time, duration_s }) {
    // The clock is the one on the unit's wall, whatever the zone of this computer.
    this.began_s = start_time ? Date.parse(`${start_time}Z`) / 1000 : null;
    this.duration_s = duration_s;
    /** What `Waves.draw` needs to put its ticks on round times. */
    this.axis = {
      timeOrigin: start_time ? -(this.began_s % DAY_S) : 0,
      timeLabel: (tick, step) => {
        const time = tick + this.axis.timeOrigin;
        if (!start_time) return clock(time, step < 1 ? 1 : 0);
        return tick % DAY_S ? this.text(time, step < 1 ? 1 : 0).slice(0, step < 60 ? undefined : 5) : this.day(time);
      },
    };
  }

  text(time, decimals = 0) {
    if (this.began_s === null) return clock(time, decimals);
    return this.#date(time, decimals).toISOString().slice(11, decimals ? 20 + decimals : 19);
  }

  /** "8 Jan", or nothing without a clock. */
  day(time, more = {}) {
    const form = { day: "numeric", month: "short", timeZone: "UTC", ...more };
    return this.began_s === null ? "" : this.#date(time, 3).toLocaleDateString("en-GB", form).replace("Sept", "Sep");
  }

  /** With the day, if the recording has more than one. */
  full(time, decimals = 0) {
    return `${this.day(0) === this.day(this.duration_s) ? "" : this.day(time)} ${this.text(time, decimals)}`.trim();
  }

  /** The time that a person means, or null. A time of day that comes more than once is the one nearest to `near`. */
  parse(typed, near) {
    const text = typed.trim().toLowerCase().replace(",", ".");
    const amount = text.match(/^(\d+\.?\d*) ?(s|min|m|h|d|)$/);
    if (amount) return this.#within(amount[1] * UNITS_S[amount[2]]);
    const [, day = "", ...parts] = text.match(/^(?:(.+?)(?: +|(?<=\d)t))?(\d+):(\d\d(?:\.\d+)?)(?::(\d\d(?:\.\d+)?))?$/) ?? [];
    if (!parts.length || parts[1] >= 60 || parts[2] >= 60 || (this.began_s !== null && parts[0] > 24)) return null;
    if (this.began_s === null) {
      const seconds = parts.filter(Boolean).reduce((total, part) => 60 * total + Number(part), 0);
      return /^(\d+ ?d)?$/.test(day) ? this.#within(seconds + (parseInt(day) || 0) * DAY_S) : null;
    }
    const first = this.axis.timeOrigin + parts.reduce((total, part) => 60 * total + Number(part ?? 0), 0);
    const isDay = (time) =>
      [this.day(time).toLowerCase(), this.#date(time, 3).toISOString().slice(0, 10), ""].includes(day);
    const days = Array.from({ length: Math.ceil(this.duration_s / DAY_S) + 1 }, (_, i) => first + i * DAY_S);
    const possible = days.filter(isDay).map((time) => this.#within(time)).filter((time) => time !== null);
    return possible.sort((a, b) => Math.abs(a - near) - Math.abs(b - near))[0] ?? null;
  }

  /** A time that was shown without its decimals may lie just outside. */
  #within(time) {
    return time > -1 && time < this.duration_s + 1 ? Math.min(Math.max(time, 0), this.duration_s) : null;
  }

  #date(time, decimals) {
    return new Date(Math.round((this.began_s + time) * 10 ** decimals) * 10 ** (3 - decimals));
  }
}
