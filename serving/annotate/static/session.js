// Work on one recording: which breath is selected, where the queue stands, and what each command does.

import { assemble } from "./breaths.js";
import { Draft } from "./draft.js";
import { handlesOf } from "./handles.js";
import { applied, holds, length, middle, overlaps } from "./rows.js";
import { Times } from "./times.js";
import { DETAIL_S, Viewport } from "./viewport.js";

// Accepting more than a person can see at a glance would not be a review.
const MOST_AT_ONCE = 15;

export class Session {
  /** `page` has `redraw()`, `tell(text)` and `name()`, which gives who is labelling or asks for it. */
  constructor(store, page) {
    Object.assign(this, { store, page, view: new Viewport(store, page.redraw), times: new Times(store.about) });
    Object.assign(this, { time: null, chosen: -1, hovered: null, pointed: null, dragged: null });
    Object.assign(this, { mode: "order", items: [], position: 0 });
  }

  /** The rows, breaths and efforts that can be worked on. */
  get offered() {
    return this.store;
  }

  /** What is drawn: those, or what they would be if the pointer were let go. */
  get scene() {
    return this.dragged ?? this.offered;
  }

  get selected() {
    return this.time === null
      ? undefined
      : this.scene.breaths.find((breath) => holds(breath, this.dragged?.time ?? this.time));
  }

  get handles() {
    return handlesOf(this.selected, { efforts: this.scene.efforts, about: this.store.about });
  }

  get item() {
    return this.items[this.position];
  }

  select(time) {
    const breath = this.offered.breaths.find((each) => holds(each, time));
    Object.assign(this, { time: breath ? middle(breath) : time, chosen: -1, hovered: null });
    this.page.redraw();
  }

  choose(handle) {
    this.chosen = this.#indexOf(handle);
    this.page.redraw();
  }

  hover(time, handle) {
    Object.assign(this, { pointed: time, hovered: handle ? this.#indexOf(handle) : null });
    this.page.redraw();
  }

  async goTo(time, width_s = undefined) {
    await this.view.centre({ start_s: time, end_s: time }, width_s);
    this.select(time);
  }

  /** Go back to where the tab was before a reload. If that has left the queue, the queue's first item comes next. */
  async resume(time, width_s) {
    if (this.item) this.position = this.items.findIndex((item) => holds(item, time));
    await this.goTo(time, width_s);
  }

  /** Show a change without saving it. */
  preview(make) {
    const { store } = this;
    const { edit, time } = make ? this.draft(make) : {};
    const rows = edit && applied(store.rows, edit);
    this.dragged = edit ? { rows, time, ...assemble(rows, store.proposals, store.about) } : null;
    this.page.redraw();
  }

  abandon() {
    this.preview(null);
    this.page.tell("These labels have just changed. Look at them, and try again.");
  }

  /** Save what `make` does to a draft. Returns false if nobody has said who is labelling, or nothing can be saved. */
  change(make) {
    const [name, { edit, time }] = [this.page.name(), this.draft(make)];
    this.preview(null);
    if (!name || this.store.outbox.obstacle) return false;
    if (this.store.sampled.some((span) => overlaps(span, edit.span))) {
      this.page.tell("This breath was labelled blind for the checked index, so it cannot be changed here.");
      return false;
    }
    this.page.tell("");
    this.time = time;
    this.store.save(edit, name);
    return true;
  }

  /** Change the selected breath, provided that it can be seen. */
  onBreath(make) {
    const breath = this.selected;
    if (breath && this.view.detailed && overlaps(breath, this.view.goal))
      return this.change((draft) => make(draft, breath));
    this.page.tell(
      breath ? "The selected breath is out of view. Click one first." : "Click a breath first, or draw one.",
    );
    return false;
  }

  async accept() {
    if (this.onBreath((draft, breath) => draft.review(breath))) await this.advance();
  }

  async reject() {
    if (this.onBreath((draft, breath) => draft.reject(breath))) await this.advance();
  }

  async acceptInView() {
    const { goal } = this.view;
    const open = (breath) => !this.store.sampled.some((span) => overlaps(span, breath));
    const seen = this.store.breaths.filter((each) => each.start_s >= goal.start_s && each.end_s <= goal.end_s && open(each));
    if (!this.view.detailed || seen.length > MOST_AT_ONCE)
      return this.page.tell(`Zoom in to ${MOST_AT_ONCE} breaths or fewer first.`);
    if (!seen.length || !this.change((draft) => seen.forEach((breath) => draft.review(breath)))) return;
    this.select(middle(seen.at(-1)));
    if (this.mode === "order") await this.view.show(seen.at(-1).end_s - length(goal) / 8, length(goal), true);
    await this.advance();
  }

  /** Go to the breath after or before the selected one. */
  async stepBreath(way) {
    const { store, view } = this;
    const near = this.time !== null && holds(view.goal, this.time);
    const from = near
      ? (this.selected ?? { start_s: this.time, end_s: this.time })
      : { start_s: view.goal.end_s, end_s: view.goal.start_s };
    const found =
      way > 0
        ? store.breaths.find((each) => middle(each) > from.end_s)
        : store.breaths.findLast((each) => middle(each) < from.start_s);
    if (!view.detailed || !found || Math.abs(middle(found) - middle(view.goal)) > length(view.goal) + DETAIL_S / 4) {
      return view.show(view.goal.start_s + (way * length(view.goal)) / 2, undefined, true);
    }
    this.select(middle(found));
    await view.reveal(found);
  }

  /** After a review: the next breath of a random stretch, or else the next item. */
  async advance() {
    if (this.position >= this.items.length) return this.stepBreath(1);
    const next = this.item && this.#openIn(this.item);
    if (!next) return this.stepItem(1);
    this.select(middle(next));
    await this.view.reveal(next);
  }

  async setMode(mode) {
    await this.store.line;
    Object.assign(this, { mode, items: mode === "order" ? [] : await this.store.ask(`/queues/${mode}`), position: 0 });
    await (this.item ? this.#visit() : this.view.fetch());
    if (!this.item && !this.selected) await this.stepBreath(1);
    this.page.redraw();
  }

  /** Going forwards passes over cycles that have been reviewed meanwhile. */
  async stepItem(way) {
    if (this.mode === "order")
      return this.view.show(this.view.goal.start_s + 0.8 * way * length(this.view.goal), undefined, true);
    do {
      this.position = Math.min(Math.max(this.position + way, 0), this.items.length);
      if (this.item) await this.#visit();
    } while (
      way > 0 &&
      this.item &&
      this.item.reason !== "random" &&
      this.item.reason !== "missed" &&
      this.selected?.reviewed
    );
    this.page.redraw();
  }

  stepHandle(way) {
    const count = this.handles.length;
    this.chosen = count ? (Math.max(this.chosen, way < 0 ? 0 : -1) + way + count) % count : -1;
    this.hovered = null;
    this.page.redraw();
  }

  nudge(by_s) {
    const handle = this.handles[this.chosen];
    if (!handle) return this.page.tell("Choose a point with ↑ or ↓ first.");
    this.onBreath((draft) => handle.move(draft, handle.time + by_s));
  }

  /** Add an effort early in the breath, or after those that it has. */
  addEffort() {
    if (!this.store.about.classes.includes("effort")) return;
    this.onBreath((draft, breath) => {
      const last = this.store.efforts.findLast((effort) => holds(breath, middle(effort)));
      const start_s = last ? last.end_s + (breath.end_s - last.end_s) / 3 : breath.start_s;
      const end_s = Math.min(start_s + Math.min(length(breath), this.view.usual_s / 7) / 3, breath.end_s);
      if (end_s > start_s) draft.replaceEffort(breath, null, { start_s, end_s });
    });
  }

  /** Remove the effort that is chosen or under the pointer, or else the breath's own. */
  removeEffort() {
    const { handles } = this;
    const candidates = [
      handles[this.hovered ?? this.chosen],
      ...handles.filter(({ effort }) => effort && holds(this.selected, middle(effort))),
    ];
    const effort = candidates.find((handle) => handle?.effort)?.effort;
    if (effort) this.onBreath((draft, breath) => draft.replaceEffort(breath, effort, null));
    this.chosen = -1;
  }

  /** A new breath starts at the pointer, or else in the middle of the selected one. */
  split() {
    if (!this.store.about.classes.includes("breath")) return;
    if (this.pointed !== null && this.offered.breaths.some((each) => holds(each, this.pointed)))
      this.select(this.pointed);
    this.onBreath((draft, breath) =>
      draft.split(breath, holds(breath, this.pointed ?? -1) ? this.pointed : middle(breath)),
    );
  }

  dissolve() {
    if (this.store.about.classes.includes("breath")) this.onBreath((draft, breath) => draft.dissolve(breath));
  }

  /** Undo or redo, and show where. */
  async travel(way) {
    const span = await this.store.travel(way);
    if (!span) return;
    const visited = this.items.findLastIndex((item, i) => i <= this.position && holds(item, middle(span)));
    if (visited >= 0) this.position = visited;
    await this.view.reveal(span);
    if (!holds(span, this.time)) this.select(middle(span));
  }

  #indexOf(handle) {
    return this.handles.findIndex(({ name, time }) => name === handle?.name && time === handle.time);
  }

  /** The edit, and the time by which to select afterwards: the middle of the breath that `make` gives, if it does. */
  draft(make) {
    const draft = new Draft(this.offered);
    const made = make(draft);
    return { edit: draft.edit(), time: made?.points ? middle(made) : this.time };
  }

  #openIn(item) {
    return (
      item.reason === "random" && this.store.breaths.find((breath) => !breath.reviewed && holds(item, middle(breath)))
    );
  }

  async #visit() {
    const { item } = this;
    this.time = null;
    await this.view.centre(item, item.reason === "random" ? 0 : undefined);
    this.select(middle(this.#openIn(item) || item));
  }
}
