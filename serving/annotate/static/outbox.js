// The way to the server. An edit stays in the browser's storage until the server has it on disk, and while the server
// cannot take it, labelling is held up.

import { request } from "/shared/dom.js";

// Reading and scoring days of signal, or saving a million rows, is slow on a small computer.
const PATIENCE_MS = 30 * 60 * 1000;
const SLOW_MS = 10_000;
const RETRY_MS = 1000;
const PREFIX = "unsaved ";
// The answers that judge the edit itself. After any other, sending it again may work.
const FINAL = [409, 413, 422];

/** Also true of an answer that broke off half way. */
export const unanswered = (error) => error.status === null || error.status === 200;

export class Outbox {
  #obstacles = new Map();
  #numbered = 0;

  /** `changed` is called when `edits` or `obstacle` have changed, and `refused` with each edit that never will be saved. */
  constructor(changed, refused) {
    Object.assign(this, { changed, refused, edits: [] });
  }

  /** The error that holds up labelling, if any does. */
  get obstacle() {
    return [...this.#obstacles.values()].at(-1);
  }

  /** A request about a recording. One that only reads waits for a server that has gone. */
  ask(recording, path, options = {}) {
    const attempt = () => request(`/api/recordings/${recording}${path}`, { timeoutMs: PATIENCE_MS, ...options });
    return options.method ? attempt() : this.#persist(attempt, unanswered);
  }

  /** Take charge of an edit. Ids sort in the order in which edits were made. */
  keep(recording, body) {
    const id = `${PREFIX}${Date.now()} ${String(this.#numbered++).padStart(9, "0")} ${Math.random()}`;
    const edit = { id, recording, body, stored: true };
    try {
      localStorage.setItem(id, JSON.stringify({ recording, body }));
    } catch {
      edit.stored = false; // the browser's disk may be the one that is full
    }
    this.edits.push(edit);
    return edit;
  }

  /** Resolves to the key that undoes the edit, or to nothing if it was refused, discarded or sent by another tab. */
  async send(edit) {
    const attempt = async () => {
      if (!this.edits.includes(edit) || (edit.stored && !localStorage.getItem(edit.id))) return undefined;
      const body = { ...edit.body, resent: Boolean(edit.tried) };
      edit.tried = true;
      return (await this.ask(edit.recording, "/edits", { method: "POST", body })).undo;
    };
    const slow = setTimeout(() => this.#hold(edit, { slow: true }), SLOW_MS);
    try {
      return await this.#persist(attempt, ({ status }) => !FINAL.includes(status), edit);
    } catch (error) {
      this.refused(error, edit);
    } finally {
      clearTimeout(slow);
      this.#forget(edit);
    }
  }

  /** Send what a tab that was closed or reloaded has left for these recordings. Gives the number of edits saved. */
  async sendLeftovers(recordings) {
    const left = Object.keys(localStorage)
      .filter((id) => id.startsWith(PREFIX))
      .sort()
      .map((id) => ({ ...JSON.parse(localStorage.getItem(id)), id, stored: true, tried: true }))
      .filter(({ recording }) => recordings.includes(recording));
    this.edits.push(...left);
    let saved = 0;
    for (const edit of left) if (await this.send(edit)) saved++;
    return saved;
  }

  discard() {
    for (const edit of this.edits) this.#forget(edit);
  }

  async #persist(attempt, passing, owner = attempt) {
    try {
      for (;;) {
        try {
          return await attempt();
        } catch (error) {
          if (!passing(error)) throw error;
          this.#hold(owner, error);
          await new Promise((wake) => setTimeout(wake, RETRY_MS));
        }
      }
    } finally {
      if (this.#obstacles.delete(owner)) this.changed();
    }
  }

  #hold(owner, error) {
    if (!error.slow || !this.#obstacles.has(owner)) this.#obstacles.set(owner, error);
    this.changed();
  }

  #forget(edit) {
    this.edits = this.edits.filter((each) => each !== edit);
    if (edit.stored) localStorage.removeItem(edit.id);
    this.changed();
  }
}
