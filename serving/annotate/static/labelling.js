// The activity of labelling: its keys, its commands, and what it draws.

import { byId, setText } from "/shared/dom.js";
import { clock, counted } from "/shared/labels.js";
import { drawLoops, drawOverview } from "./loops.js";
import { KIND_KEYS, Panel, classKeys, isPossible } from "./panel.js";
import { Session } from "./session.js";
import { Store } from "./store.js";

const NUDGE_S = 0.01;
const commands = {
  accept: (s) => s.accept(),
  reject: (s) => s.reject(),
  acceptInView: (s) => s.acceptInView(),
  forget: (s) => s.onBreath((draft, breath) => draft.forget(breath)),
  next: (s) => s.stepItem(1),
  previous: (s) => s.stepItem(-1),
  nextPoint: (s) => s.stepHandle(1),
  previousPoint: (s) => s.stepHandle(-1),
  noPoint: (s) => s.choose(null),
  nudgeLater: (s) => s.nudge(NUDGE_S),
  nudgeEarlier: (s) => s.nudge(-NUDGE_S),
  addEffort: (s) => s.addEffort(),
  removeEffort: (s) => s.removeEffort(),
  split: (s) => s.split(),
  dissolve: (s) => s.dissolve(),
  undo: (s) => s.travel("undo"),
  redo: (s) => s.travel("redo"),
};
const keys = {
  enter: "accept",
  " ": "accept",
  x: "reject",
  "shift enter": "acceptInView",
  c: "forget",
  n: "next",
  p: "previous",
  arrowdown: "nextPoint",
  arrowup: "previousPoint",
  escape: "noPoint",
  "shift arrowright": "nudgeLater",
  "shift arrowleft": "nudgeEarlier",
  e: "addEffort",
  d: "removeEffort",
  delete: "removeEffort",
  backspace: "removeEffort",
  s: "split",
  j: "dissolve",
  z: "undo",
  y: "redo",
  "shift z": "redo",
};

/** The command that gives the selected breath a kind, or turns one of its classes on or off. */
const press = (label) => (s) => {
  if (Object.values(KIND_KEYS).includes(label)) s.onBreath((draft, breath) => draft.review(breath, { kind: label }));
  else if (isPossible(label, s.selected, s.store.about)) s.onBreath((draft, breath) => draft.toggle(breath, label));
  else s.page.tell("An unassisted breath has no inflation to be at odds with. Change its kind first.");
};

/** A session of some kind on a recording's labels, with its panel. */
export async function openLabels(key, page, Kind = Session) {
  const store = new Store(key, page.outbox, page.redraw, page.failed);
  await store.open();
  const { about } = store;
  for (const each of byId("modes").children) {
    each.hidden = !about.queues.length || (each.name !== "order" && !about.queues.includes(each.name));
    each.onclick = () => page.run((s) => s.setMode(each.name));
  }
  for (const each of document.querySelectorAll("[data-needs]"))
    each.hidden = !about.classes.includes(each.dataset.needs);
  const panel = new Panel(about, page.set.detector, (label) => page.run(press(label)));
  return Object.assign(new Kind(store, page), { panel });
}

export const labelling = {
  commands,
  keys,

  /** `place` is where the tab was before, if it was anywhere in this recording. */
  async begin(key, page, place) {
    const session = await openLabels(key, page);
    const { about, progress } = session.store;
    const throughout = progress.reviewed.some(([start_s, end_s]) => !start_s && end_s >= about.duration_s);
    const modes = throughout ? ["order", ...about.queues] : [...about.queues, "order"];
    await session.setMode(modes.includes(place.mode) ? place.mode : modes[0]);
    if (place.time !== undefined) await session.resume(place.time, place.width_s);
    return session;
  },

  /** The command of a key that names a kind or a class in this set. */
  ownKey({ store: { about } }, key) {
    const label = (about.classes.includes("inflation") && KIND_KEYS[key]) || new Map(classKeys(about)).get(key);
    return label && press(label);
  },

  draw(session, stage) {
    const { store, view, scene, selected, handles, pointed, item, times } = session;
    const named = handles[session.hovered ?? session.chosen];
    const stretch = ["random", "sample"].includes(item?.reason) ? item : null;
    stage.draw({ store, view, scene, selected, handles, named, pointed, stretch, axis: times.axis });
    drawLoops(stage.signal, scene.breaths, selected);
    drawOverview(byId("overview"), view, { reviewed: store.progress.reviewed });
    session.panel.show(session, (time) => times.full(time, 2));
    const { about, progress, history } = store;
    const reviewed_s = progress.reviewed.reduce((total, [start_s, end_s]) => total + end_s - start_s, 0);
    setText(
      byId("progress"),
      `${counted(progress.counts.breath ?? 0, "breath")} labelled · ${clock(reviewed_s)} of ${clock(about.duration_s)} reviewed`,
    );
    byId("undo").disabled = !history.undo.length;
    byId("redo").disabled = !history.redo.length;
  },
};
