// What was found in one recording, fetched a stretch at a time. It is to viewing what the store is to labelling.

import { request } from "/shared/dom.js";
import { length } from "/static/rows.js";

// Making an earlier result of days ready to be viewed is slow on a small computer.
const PATIENCE_MS = 30 * 60 * 1000;
const NO_TRENDS = { start_s: 0, step_s: 10, asynchrony: [], tidal: [], rate: [], leak: [], shares: {} };

export class Results {
  constructor(key, changed, failed) {
    Object.assign(this, { key, changed, failed, breaths: [], events: [], others: [], trends: NO_TRENDS });
    Object.assign(this, { loaded: null, binned: null, comparing: false });
  }

  ask(path, options = {}) {
    return request(`/api/views/${this.key}${path}`, { timeoutMs: PATIENCE_MS, ...options });
  }

  /** Also after the recording has been scored again, which outdates all that is here. */
  async open() {
    this.about = await this.ask("");
    this.loaded = this.binned = null;
  }

  has({ start_s, end_s }) {
    return this.loaded !== null && this.loaded.start_s <= start_s && end_s <= this.loaded.end_s;
  }

  load(span) {
    return this.ask(`/findings?from_s=${span.start_s}&to_s=${span.end_s}&both=${this.comparing}`).then((found) => {
      Object.assign(this, found, { loaded: span });
      this.changed();
    }, this.failed);
  }

  /** Trends for a wide view, unless those that are here cover it finely enough. */
  async loadWide(needed, wanted) {
    const { binned } = this;
    const covers = binned && binned.start_s <= needed.start_s && needed.end_s <= binned.end_s;
    if (covers && length(binned) < 1.4 * length(wanted)) return;
    await this.ask(`/trends?from_s=${wanted.start_s}&to_s=${wanted.end_s}`).then((trends) => {
      Object.assign(this, { trends, binned: wanted });
      this.changed();
    }, this.failed);
  }
}
