// The blind random sample: one drawn breath at a time, with nothing of what the detector found, and no skipping.

import { byId, request, setText } from "/shared/dom.js";
import { assemble } from "/static/breaths.js";
import { labelling, openLabels } from "/static/labelling.js";
import { holds, labelled, middle, overlaps, row } from "/static/rows.js";
import { Session } from "/static/session.js";
import { startRun } from "./running.js";
import { showChecked } from "./verdicts.js";

const USUAL_SIZE = 200;

class Sampling extends Session {
  #offered = {};
  #elsewhere = 0;

  /** Only the drawn span and its labels. The same object for as long as they are, because breaths go by identity. */
  get offered() {
    const { item, store } = this;
    if (this.#offered.item !== item || this.#offered.all !== store.rows) {
      const rows = item ? store.rows.filter((each) => holds(item, middle(each))) : [];
      const proposals = item ? [row(item.start_s, item.end_s, "breath")] : [];
      this.#offered = { item, all: store.rows, rows, proposals, about: store.about, ...assemble(rows, proposals, store.about) };
    }
    return this.#offered;
  }

  get handles() {
    return [];
  }

  get answered() {
    return this.offered.rows.length > 0;
  }

  /** Answers in time that is now excluded, or in another period of the recording, do not count. */
  get done() {
    return (this.store.progress.counts.reviewed ?? 0) - this.#elsewhere;
  }

  async start(more) {
    await this.setMode("sample");
    this.#elsewhere = this.done - (this.store.about.drawn - this.items.length);
    this.aim(more);
  }

  /** The goal is so many more breaths, or else the next whole sample; but no more than are left. */
  aim(more = USUAL_SIZE - (this.done % USUAL_SIZE)) {
    const left = this.items.length - this.position - this.answered;
    this.goal = this.done + Math.min(more, Math.max(left, 0));
    this.page.redraw();
  }

  gestureAt(at, panning) {
    return { ...panning, click: () => this.item && holds(this.item, at.time) && this.select(at.time) };
  }

  /** However the breaths in it are split or joined, the drawn span is saved as one. */
  draft(make) {
    const { edit, time } = super.draft(make);
    const span = row(this.item.start_s, this.item.end_s, "reviewed");
    const others = (rows) => rows.filter(({ label }) => label !== "reviewed");
    const isNew = !labelled(this.offered.rows, "reviewed").length;
    return { time, edit: { span, remove: others(edit.remove), add: [...others(edit.add), ...(isNew ? [span] : [])] } };
  }

  async accept() {
    if (this.answered && !this.selected) await this.advance();
    else await super.accept();
  }

  async advance() {
    const next = this.offered.breaths.find((breath) => breath.start_s > this.time);
    if (next) return this.select(middle(next));
    if (this.done + this.store.pending.length >= this.goal) await this.store.line;
    const [reached, passed] = [this.done === this.goal, this.done > this.goal];
    await this.stepItem(1);
    if (passed) this.aim();
    if (reached) await this.showChecked();
  }

  async stepItem(way) {
    if (way < 0 || this.answered) await super.stepItem(way);
  }

  async stepBreath(way) {
    const next = this.offered.breaths[this.offered.breaths.indexOf(this.selected) + way];
    if (next) this.select(middle(next));
    else if (this.item && !overlaps(this.item, this.view.goal)) await this.view.centre(this.item);
  }

  async showChecked() {
    await this.store.line;
    const { checked, trust } = await request(`/api/views/${this.recording}/checked`);
    const leave = () => startRun().then(() => location.assign("/"), this.page.failed);
    showChecked(checked, trust, (more) => this.aim(more), [["Back to the study", leave]]);
  }
}

const skipped = ["acceptInView", "forget", "next"];

export const sampling = {
  ...labelling,
  keys: Object.fromEntries(Object.entries(labelling.keys).filter(([, name]) => !skipped.includes(name))),
  commands: { ...labelling.commands, checked: (s) => s.showChecked(), goTo: () => {} },

  async begin(key, page, place) {
    const session = Object.assign(await openLabels(`${key}-sample`, page, Sampling), { recording: key });
    await session.start(Number(place.more) || undefined);
    delete place.more;
    return session;
  },

  draw(session, stage) {
    labelling.draw(session, stage);
    const { done, goal, answered, selected } = session;
    setText(byId("sampled"), `${done} of ${Math.max(goal, done)}`);
    byId("sampled-share").value = done / Math.max(goal, 1);
    if (selected) return;
    setText(byId("breath"), answered ? "No breath starts here" : "The sample is complete");
    setText(byId("state"), answered ? "Enter goes on, and Z undoes" : "There is no breath left to draw");
    byId("accept").disabled = !answered;
  },
};
