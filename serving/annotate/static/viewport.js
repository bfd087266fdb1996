// The time that is on show, and the signal and labels that it needs.

import { clamp, length, middle, overlaps } from "./rows.js";

/** Beyond this many seconds on the screen, breaths are too small to label. */
export const DETAIL_S = 60;
const NARROWEST_S = 0.5;
const USUAL_S = { neonatal: 7, adult: 20 };
// Further than any cycle reaches, so that one at the screen's edge has all its rows.
const MARGIN_S = 20;
const GLIDE_MS = 140;
const NOTHING = { start_s: 0, step_s: 0.01, pressure: [], flow: [] };

export class Viewport {
  constructor(store, changed) {
    Object.assign(this, { store, changed, duration_s: store.about.duration_s, signal: NOTHING, whole: NOTHING });
    this.usual_s = USUAL_S[store.about.population];
    this.shown = this.goal = this.#fitted(0, this.usual_s);
    store.ask(`/signal?from_s=0&to_s=${this.duration_s}`).then((whole) => {
      this.whole = whole;
      changed();
    }, store.failed);
  }

  get detailed() {
    return length(this.shown) <= DETAIL_S;
  }

  /** The best signal that is here. The whole recording's outline stands in while a wide view is fetched. */
  get best() {
    const covers = this.fetched && this.fetched.start_s <= this.shown.start_s && this.shown.end_s <= this.fetched.end_s;
    return covers || length(this.shown) < 100 * this.whole.step_s ? this.signal : this.whole;
  }

  /** Show this many seconds from a time on. A near place is glided to, so that the eye can follow. */
  show(start_s, width_s = length(this.goal), glide = false) {
    this.goal = this.#fitted(start_s, width_s);
    const still = !glide || !overlaps(this.goal, this.shown) || matchMedia("(prefers-reduced-motion)").matches;
    this.glide = still ? null : { from: this.shown, began: performance.now() };
    if (still) this.shown = this.goal;
    this.changed();
    return this.fetch();
  }

  centre(span, width_s = length(this.goal) > DETAIL_S ? this.usual_s : length(this.goal)) {
    const enough_s = Math.min(Math.max(width_s, 1.25 * length(span)), DETAIL_S);
    return this.show(middle(span) - enough_s / 2, enough_s, true);
  }

  /** Scroll only if a span is not well in view. */
  reveal(span) {
    const edge_s = length(this.goal) / 8;
    const inView = span.start_s >= this.goal.start_s + edge_s && span.end_s <= this.goal.end_s - edge_s;
    return inView && length(this.goal) <= DETAIL_S ? this.fetch() : this.centre(span);
  }

  /** Widen the view by a factor, keeping a time where it is. */
  zoom(factor, around = middle(this.goal), glide = false) {
    const width_s = length(this.#fitted(0, length(this.goal) * factor));
    this.show(around - ((around - this.goal.start_s) * width_s) / length(this.goal), width_s, glide);
  }

  /** Show this many seconds around a time. */
  around(time, width_s, glide = false) {
    return this.show(time - Math.min(width_s, this.duration_s) / 2, width_s, glide);
  }

  /** Move on by one frame. */
  step() {
    if (!this.glide) return;
    const share = Math.min((performance.now() - this.glide.began) / GLIDE_MS, 1);
    const between = (edge) => this.goal[edge] + (this.glide.from[edge] - this.goal[edge]) * (1 - share) ** 2;
    this.shown = { start_s: between("start_s"), end_s: between("end_s") };
    if (share === 1) this.glide = null;
    this.changed();
  }

  /** Resolves once all that the view needs is here. There is only ever one such request under way. */
  fetch() {
    return (this.fetching ??= this.#catchUp().finally(() => (this.fetching = null)));
  }

  async #catchUp() {
    for (let goal; goal !== this.goal;) {
      goal = this.goal;
      const around = (reach_s) => ({ start_s: goal.start_s - reach_s, end_s: goal.end_s + reach_s });
      const [width_s, detailed] = [length(goal), length(goal) <= DETAIL_S];
      const [needed, wanted] = [around(width_s / 3), around(detailed ? Math.max(width_s, MARGIN_S) : width_s)];
      const { fetched } = this;
      const sharp = detailed ? this.signal.step_s === NOTHING.step_s : fetched && length(fetched) < 5 * width_s;
      const enough = fetched && sharp && fetched.start_s <= needed.start_s && needed.end_s <= fetched.end_s;
      await Promise.all([
        enough || this.#fetchSignal(wanted),
        !detailed || this.store.has(around(MARGIN_S)) || this.store.load(around(2 * MARGIN_S)),
        detailed || this.store.loadWide?.(needed, wanted),
      ]);
    }
  }

  #fetchSignal(span) {
    return this.store.ask(`/signal?from_s=${span.start_s}&to_s=${span.end_s}`).then((signal) => {
      Object.assign(this, { signal, fetched: span });
      this.changed();
    }, this.store.failed);
  }

  #fitted(start_s, width_s) {
    const width = clamp(width_s, NARROWEST_S, Math.max(this.duration_s, this.usual_s));
    const start = clamp(start_s, 0, Math.max(this.duration_s - width, 0));
    return { start_s: start, end_s: start + width };
  }
}
