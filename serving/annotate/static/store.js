// One recording's labels. An edit shows at once, and the server is told of edits one by one, in their order.

import { assemble } from "./breaths.js";
import { applied, keyOf, overlaps, rounded } from "./rows.js";

const toObject = ([start_s, end_s, label, labelled_by]) => ({
  start_s: rounded(start_s),
  end_s: rounded(end_s),
  label,
  labelled_by,
});
const toList = ({ start_s, end_s, label }) => [start_s, end_s, label];

export class Store {
  /** `changed` is called whenever there is something new to show, and `failed` with what went wrong. */
  constructor(key, outbox, changed, failed) {
    Object.assign(this, { key, outbox, changed, failed, rows: [], proposals: [], hints: [], breaths: [], efforts: [] });
    Object.assign(this, { pending: [], line: Promise.resolve(), loaded: null, progress: { reviewed: [], counts: {} } });
    // The spans that were labelled blind, unless that is what is being done.
    this.sampled = [];
    // Undo outlives a reload, but each tab has its own.
    this.history = JSON.parse(sessionStorage.getItem(`history ${key}`)) ?? { undo: [], redo: [] };
  }

  ask(path, options) {
    return this.outbox.ask(this.key, path, options);
  }

  async open() {
    this.about = await this.ask("");
    this.progress = await this.ask("/progress");
  }

  /** Whether the labels of a span are here. */
  has({ start_s, end_s }) {
    return this.loaded !== null && this.loaded.start_s <= start_s && end_s <= this.loaded.end_s;
  }

  /** Stays the same for as long as the labels in a span do. NaN, which equals nothing, while an undo is under way. */
  fingerprint(span) {
    return this.travelling
      ? NaN
      : this.rows
          .filter((each) => overlaps(each, span))
          .map(keyOf)
          .sort()
          .join();
  }

  /** Fetch the labels of a span, once the edits before have been saved. */
  load(span = this.loaded) {
    return this.#inTurn(() => this.#fetch(span));
  }

  save(edit, labelled_by) {
    if (!edit.remove.length && !edit.add.length) return;
    const { span, remove } = edit;
    const seen = this.rows.filter((each) => overlaps(each, span));
    const lists = { seen: seen.map(toList), remove: remove.map(toList), add: edit.add.map(toList) };
    const mine = { remove, add: edit.add.map((each) => ({ ...each, labelled_by })) };
    this.pending.push(mine);
    this.#show(applied(this.rows, mine));
    const kept = this.outbox.keep(this.key, { span: [span.start_s, span.end_s], ...lists, labelled_by });
    this.#inTurn(async () => {
      const undo = await this.outbox.send(kept);
      this.pending.shift();
      // Later edits are still sent: the server refuses those that were made on top of a refused one.
      if (!undo) return this.#fetch(this.loaded);
      this.#remember({ undo: [...this.history.undo, undo], redo: [] });
      if (!this.pending.length) this.progress = await this.ask("/progress");
      this.changed();
    });
  }

  /** Undo or redo. Gives the span that has changed, if any has. */
  travel(way) {
    this.travelling = true;
    return this.#inTurn(async () => {
      const [back, key] = [way === "undo" ? "redo" : "undo", this.history[way].at(-1)];
      if (!key) return null;
      const rest = this.history[way].slice(0, -1);
      const { undo, span } = await this.ask(`/edits/${key}/undo`, { method: "POST" }).catch((error) => {
        if (error.status === 409) this.#remember({ ...this.history, [way]: rest });
        throw error;
      });
      this.#remember({ [way]: rest, [back]: [...this.history[back], undo] });
      await this.#fetch(this.loaded);
      return { start_s: span[0], end_s: span[1] };
    }).finally(() => (this.travelling = false));
  }

  #inTurn(task) {
    return (this.line = this.line.then(task).catch((error) => this.failed(error)));
  }

  async #fetch(span) {
    if (!span) return;
    const address = `/labels?from_s=${span.start_s}&to_s=${span.end_s}`;
    const [{ rows, proposals = [], hints = [], sampled = [] }, progress] = await Promise.all([
      this.ask(address),
      this.ask("/progress"),
    ]);
    Object.assign(this, { proposals: proposals.map(toObject), hints, progress, loaded: span });
    this.sampled = sampled.map(toObject);
    this.#show(this.pending.reduce(applied, rows.map(toObject)));
  }

  #show(rows) {
    Object.assign(this, { rows }, assemble(rows, this.proposals, this.about));
    this.changed();
  }

  #remember(history) {
    this.history = history;
    sessionStorage.setItem(`history ${this.key}`, JSON.stringify(history));
  }
}
