// The mouse, pen or finger on the waveforms and on the overview.

import { SHORTEST_S } from "./breaths.js";
import { shifted } from "./handles.js";
import { clamp, holds, length } from "./rows.js";

const REACH_PX = 9;
// Less than this is a click by an unsteady hand.
const DRAG_PX = 4;
// A click in the empty lane ends a breath that began where the last one ended, if that is no longer ago than this.
const LONGEST_CYCLE_S = { neonatal: 4, adult: 12 };

/** Times are put on the samples. */
const sampled = (time) => Math.round(time * 100) / 100;

/** `current` gives the session of the recording that is open, if one is. */
export function watchPointer(canvas, overview, stage, current) {
  let press = null;
  const locate = ({ clientX, clientY }) => {
    const box = canvas.getBoundingClientRect();
    const [x, y] = [clientX - box.left, clientY - box.top];
    return { x, y, time: sampled(stage.waves.time(x)), lane: stage.laneAt(y) };
  };
  const ready = () => current() && stage.waves.lanes.time;
  const gesture = (at) => current().gestureAt?.(at, panning(at, current(), stage)) ?? gestureAt(at, current(), stage);

  canvas.onpointerdown = (event) => {
    if (!ready() || event.button) return;
    canvas.setPointerCapture(event.pointerId);
    const { store, view } = current();
    const [span, before] = [view.shown, store.fingerprint?.(view.shown)];
    // A gesture knows the breaths as they were when it began.
    press = { at: locate(event), moved: false, sound: () => store.fingerprint(span) === before };
    press.gesture = gesture(press.at);
  };
  canvas.onpointermove = (event) => {
    if (!ready()) return;
    const at = locate(event);
    if (!press) {
      const { cursor, handle } = gesture(at);
      canvas.style.cursor = cursor;
      return current().hover(at.time, handle, at.lane);
    }
    current().pointed = at.time;
    press.moved ||= Math.abs(at.x - press.at.x) >= DRAG_PX;
    if (press.moved && press.gesture.edit) current().preview(press.sound() && press.gesture.edit(at));
    else if (press.moved) press.gesture.drag(at);
  };
  canvas.onpointerup = (event) => {
    if (press?.gesture.edit && !press.sound()) current().abandon();
    else if (press && !press.moved) press.gesture.click();
    else if (press?.gesture.edit) current().change(press.gesture.edit(locate(event)));
    else press?.gesture.drop?.(locate(event));
    press = null;
  };
  canvas.onpointercancel = () => {
    press = null;
    current()?.preview?.(null);
  };
  canvas.onpointerleave = () => current()?.hover(null);
  canvas.ondblclick = (event) => {
    if (ready() && !current().view.detailed) current().goTo(locate(event).time);
  };

  const wheel = (event) => {
    event.preventDefault();
    if (!ready() || press) return;
    const { view } = current();
    const [across, up] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
    if (event.shiftKey || Math.abs(across) > Math.abs(up)) {
      view.show(view.goal.start_s + ((across || up) / canvas.clientWidth) * length(view.goal));
    } else {
      // A pinch arrives as a wheel with Ctrl, in far smaller steps.
      view.zoom(Math.exp(clamp(up * (event.ctrlKey ? 0.01 : 0.0025), -1, 1)), locate(event).time, true);
    }
  };
  canvas.addEventListener("wheel", wheel, { passive: false });

  overview.onpointerdown = overview.onpointermove = (event) => {
    if (!current() || event.buttons !== 1) return;
    const { view } = current();
    overview.setPointerCapture(event.pointerId);
    view.show((event.offsetX / overview.clientWidth) * view.duration_s - length(view.goal) / 2);
  };
}

function panning(from, session, stage) {
  const { view } = session;
  const [shown, perPixel] = [view.shown, stage.waves.time(1) - stage.waves.time(0)];
  const click = () => view.detailed && session.select(from.time);
  return { cursor: "grab", click, drag: ({ x }) => view.show(shown.start_s - (x - from.x) * perPixel) };
}

/** What a press here would start while labelling. `edit(at)` gives the change that a drag to `at` makes. */
function gestureAt(from, session, stage) {
  const { store, view, selected } = session;
  const { about } = store;
  const [pan, perPixel] = [panning(from, session, stage), stage.waves.time(1) - stage.waves.time(0)];
  const drawn = view.detailed && stage.waves.names.includes("breath");
  if (!drawn || from.x < stage.waves.left || !holds({ start_s: 0, end_s: about.duration_s }, from.time)) return pan;

  const distance = (handle) => Math.hypot(stage.place(handle).x - from.x, 0.7 * (stage.place(handle).y - from.y));
  const handle = session.handles
    .filter((each) => distance(each) < REACH_PX)
    .sort((a, b) => distance(a) - distance(b))[0];
  if (handle) {
    const edit =
      ({ time }) =>
      (draft) =>
        handle.move(draft, sampled(handle.time + time - from.time));
    return { cursor: "ew-resize", handle, edit, click: () => session.choose(handle) };
  }

  const breath = store.breaths.find((each) => holds(each, from.time));
  const between = (time, low, high) => [from.time, clamp(time, low, high)].sort((a, b) => a - b);
  if (from.lane === "effort" && breath) {
    const effort = store.efforts.find((each) => holds(each, from.time));
    const owner =
      effort && selected && effort.start_s < selected.end_s && effort.end_s > selected.start_s ? selected : breath;
    const edit =
      ({ time }) =>
      (draft) => {
        const [start_s, end_s] = between(time, 0, about.duration_s);
        if (effort) draft.replaceEffort(owner, effort, shifted(effort, time - from.time, owner, about));
        else if (end_s - start_s >= SHORTEST_S) draft.replaceEffort(breath, null, { start_s, end_s });
        return owner;
      };
    const click = () => {
      session.select(owner === breath ? from.time : owner.start_s);
      session.choose(session.handles.find((each) => effort && each.effort === effort));
    };
    return { cursor: effort ? "move" : "crosshair", edit, click };
  }
  if (from.lane === "breath" && !breath && about.classes.includes("breath")) {
    const low = store.breaths.findLast(({ end_s }) => end_s <= from.time)?.end_s;
    const high = store.breaths.find(({ start_s }) => start_s > from.time)?.start_s ?? about.duration_s;
    const meet = (time) => [low, high].find((edge) => Math.abs(edge - time) < REACH_PX * perPixel) ?? time;
    const draw = (start_s, end_s) => (draft) => end_s - start_s >= SHORTEST_S && draft.draw(start_s, end_s);
    const click = () =>
      from.time - low < LONGEST_CYCLE_S[about.population] && session.change(draw(low, meet(from.time)));
    return { cursor: "crosshair", click, edit: ({ time }) => draw(...between(time, low ?? 0, high).map(meet)) };
  }
  return { ...pan, cursor: from.lane === "breath" ? "pointer" : "grab" };
}
