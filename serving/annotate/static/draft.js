// One edit in the making: what a key or a drag does to the rows.

import { SHORTEST_S, chains, completed, toRows } from "./breaths.js";
import { applied, clamp, hull, keyOf, labelled, overlaps, row, rounded, without } from "./rows.js";

export class Draft {
  /** `store` has the rows, proposals, breaths and efforts as they are before the edit. */
  constructor(store) {
    Object.assign(this, { store, about: store.about, rows: store.rows, touched: [] });
  }

  /** The rows to remove and to add, and the time that they speak of. */
  edit() {
    const [before, after] = [this.store.rows, this.rows].map((rows) => new Set(rows.map(keyOf)));
    const remove = this.store.rows.filter((each) => !after.has(keyOf(each)));
    return { remove, add: this.rows.filter((each) => !before.has(keyOf(each))), span: hull(this.touched) };
  }

  /** Make a breath reviewed, with these changes. This is the only way in which a proposal becomes a label. */
  review(breath, changes = null) {
    const next = changes ? completed({ ...breath, ...changes }, this.about) : breath;
    this.touched.push(breath, next);
    const [before, after] = [breath, next].map((each) => toRows(each, this.about));
    const kept = [...breath.rows, ...this.#exactly(breath, "breath")];
    const text = (rows, label) => labelled(rows, label).map(keyOf).join();
    // Rows from elsewhere stay as they were written unless their own class has changed.
    const changed = ({ label }) => breath.proposed || text(before, label) !== text(after, label);
    this.#swap(kept.filter(changed), after.filter(changed));
    if (next.start_s !== breath.start_s || next.end_s !== breath.end_s)
      this.#swap(this.#exactly(breath, "reviewed"), []);
    this.#swap([], without(row(next.start_s, next.end_s, "reviewed"), labelled(this.rows, "reviewed")));
    const efforts = this.store.efforts.filter((effort) => effort.proposed && overlaps(effort, next));
    this.#swap(
      [],
      efforts.map(({ start_s, end_s }) => row(start_s, end_s, "effort")),
    );
    if (!(breath.proposed && breath.artefact)) return next;
    for (const { start_s, end_s } of labelled(this.store.proposals, "artefact").filter((each) =>
      overlaps(each, next),
    )) {
      this.#swap([], [row(Math.max(start_s, next.start_s), Math.min(end_s, next.end_s), "artefact")]);
    }
    return next;
  }

  /** Take a breath's labels away, so that it is unreviewed again. */
  forget(breath) {
    this.touched.push(breath);
    this.#swap([...breath.rows, ...this.#exactly(breath, "breath")], []);
    for (const label of ["reviewed", "artefact"]) this.#cut(label, breath);
    const reviewed = labelled(this.rows, "reviewed");
    const orphaned = (effort) => overlaps(effort, breath) && !reviewed.some((each) => overlaps(each, effort));
    this.#swap(labelled(this.rows, "effort").filter(orphaned), []);
  }

  toggle(breath, label) {
    if (label === "artefact") return this.#setArtefact(breath, !breath.artefact);
    if (label === "unassisted_breath") return this.review(breath, { kind: breath.kind ? null : "unassisted" });
    const others = breath.marks.filter((mark) => mark.label !== label);
    const added = others.length === breath.marks.length ? [row(breath.start_s, breath.end_s, label)] : [];
    return this.review(breath, { marks: [...others, ...added] });
  }

  /** No interaction and no artefact. */
  reject(breath) {
    this.review(breath, { marks: [] });
    this.#cut("artefact", breath);
  }

  /** Move a key point. It pushes along those that it would pass. */
  movePoint(breath, name, time) {
    const chain = chains(this.about).find((names) => names.includes(name));
    const to = rounded(clamp(time, breath.start_s, breath.end_s));
    const points = { ...breath.points };
    chain.forEach((other, i) => {
      const keep = [Math.min, () => to, Math.max][Math.sign(i - chain.indexOf(name)) + 1];
      if (other in points) points[other] = keep(points[other], to);
    });
    this.review(breath, { points });
  }

  /** Move a breath's `start_s` or `end_s`, and with it that of a labelled neighbour. */
  moveEdge(breath, edge, time) {
    const { breaths } = this.store;
    const [far, way] = edge === "start_s" ? ["end_s", -1] : ["start_s", 1];
    const neighbour = breaths[breaths.indexOf(breath) + way];
    const joined = neighbour?.[far] === breath[edge];
    const outer = joined
      ? neighbour[edge] - way * SHORTEST_S
      : (neighbour?.[far] ?? (way > 0 ? this.about.duration_s : 0));
    const to = rounded(clamp(time, ...[breath[far] + way * SHORTEST_S, outer].sort((a, b) => a - b)));
    const moved = [[breath, edge], ...(joined && neighbour.reviewed ? [[neighbour, far]] : [])];
    for (const [each] of moved) this.#swap(this.#exactly(each, "reviewed"), []);
    return moved.map(([each, side]) => {
      const follow = (time) => (time === each[side] ? to : time);
      const points = Object.fromEntries(Object.entries(each.points).map(([name, time]) => [name, follow(time)]));
      const marks = each.marks.map((mark) => ({ ...mark, [side]: follow(mark[side]) }));
      return this.review(each, { [side]: to, points, marks });
    })[0];
  }

  /** Put an effort in the place of another. Either may be null. Efforts that meet become one. */
  replaceEffort(breath, effort, next) {
    this.review(breath);
    if (effort) this.#swap([effort], []);
    const met = next ? labelled(this.rows, "effort").filter((other) => overlaps(other, next)) : [];
    const { start_s, end_s } = hull([next ?? effort, ...met]);
    if (next) this.#swap(met, [row(start_s, end_s, "effort")]);
    this.touched.push({ start_s, end_s });
  }

  /** A new breath in time that has none. */
  draw(start_s, end_s) {
    const blank = { ...row(start_s, end_s), kind: null, points: {}, marks: [], rows: [], proposed: true };
    return this.review(blank, {});
  }

  /** A new breath starts at this time, inside another. */
  split(breath, time) {
    const at = rounded(time);
    if (Math.min(at - breath.start_s, breath.end_s - at) < SHORTEST_S) return breath;
    const share = (mine) => ({
      points: Object.fromEntries(Object.entries(breath.points).filter(([, time]) => mine(time))),
      marks: breath.marks.filter((mark) => mine(mark.start_s)),
    });
    this.review(breath, { end_s: at, ...share((time) => time < at) });
    return this.review(
      { ...breath, start_s: at, rows: [], proposed: true },
      share((time) => time >= at),
    );
  }

  /** This is no breath: its time goes to the breath before it, or else is reviewed as holding none. */
  dissolve(breath) {
    const before = this.store.breaths.find(({ end_s }) => end_s === breath.start_s);
    this.touched.push(breath);
    this.#swap([...breath.rows, ...this.#exactly(breath, "breath"), ...this.#exactly(breath, "reviewed")], []);
    if (before) this.review(before, { end_s: breath.end_s });
    else this.#swap([], without(row(breath.start_s, breath.end_s, "reviewed"), labelled(this.rows, "reviewed")));
  }

  #setArtefact(breath, present) {
    this.review(breath);
    this.#cut("artefact", breath);
    if (present) this.#swap([], [row(breath.start_s, breath.end_s, "artefact")]);
  }

  #exactly({ start_s, end_s }, label) {
    return this.rows.filter((each) => keyOf(each) === keyOf({ start_s, end_s, label }));
  }

  #cut(label, span) {
    const met = labelled(this.rows, label).filter((each) => overlaps(each, span));
    this.#swap(
      met,
      met.flatMap((each) => without(each, [span])),
    );
  }

  #swap(remove, add) {
    const allowed = ({ label }) => label === "reviewed" || this.about.classes.includes(label);
    this.rows = applied(this.rows, { remove, add: add.filter(allowed) });
  }
}
