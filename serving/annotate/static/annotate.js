// The annotation page: opens recordings, turns keys and clicks into commands, and draws.

import { byId, element, request, setText } from "/shared/dom.js";
import { clock } from "/shared/labels.js";
import { drawLoop, drawOverview } from "./loops.js";
import { Outbox } from "./outbox.js";
import { KIND_KEYS, Panel, classKeys, isPossible } from "./panel.js";
import { places, showPause } from "./pause.js";
import { watchPointer } from "./pointer.js";
import { length, middle, overlaps } from "./rows.js";
import { Session } from "./session.js";
import { Stage } from "./stage.js";
import { Store } from "./store.js";

const NUDGE_S = 0.01;
const COMMANDS = {
  accept: (s) => s.accept(),
  reject: (s) => s.reject(),
  acceptInView: (s) => s.acceptInView(),
  forget: (s) => s.onBreath((draft, breath) => draft.forget(breath)),
  later: (s) => s.stepBreath(1),
  earlier: (s) => s.stepBreath(-1),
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
  zoomIn: (s) => s.view.zoom(1 / 2, s.selected && overlaps(s.selected, s.view.goal) ? s.time : undefined, true),
  zoomOut: (s) => s.view.zoom(2, undefined, true),
  everything: (s) => s.view.show(0, Infinity, true),
  help: () => byId("help").showModal(),
};
const KEYS = {
  enter: "accept",
  " ": "accept",
  x: "reject",
  "shift enter": "acceptInView",
  c: "forget",
  arrowright: "later",
  arrowleft: "earlier",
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
  "+": "zoomIn",
  "=": "zoomIn",
  "-": "zoomOut",
  home: "everything",
  "?": "help",
};
// A key that is held down may move about, but must not review breaths that nobody has seen.
const REPEATING = /^(later|earlier|nudge|zoom|.*Point)/;

const stage = new Stage(byId("waves"));
const page = { redraw, tell, name };
let [session, panel, set, drawing] = [null, null, null, false];
// The end of the line of commands, and how many are in it.
let [turn, commands] = [Promise.resolve(), 0];
const outbox = new Outbox(onOutbox, refused);
// How often labelling has been held up, and the edits that the red bar names.
let [pauses, lost] = [0, []];

function onOutbox() {
  if (outbox.obstacle) pauses++;
  showPause(outbox, set);
  redraw();
}

function refused(error, edit) {
  lost.push(edit);
  const lead = lost.length === 1 ? `The edit at ${places(lost)} was` : `${lost.length} edits, at ${places(lost)}, were`;
  failed(error, `${lead} not saved.`);
}

function tell(text) {
  byId("message").hidden = !text;
  setText(byId("message"), text);
}

/** Unlike a hint, a failure stays until it is dismissed, so that a quick hand cannot miss it. */
function failed(error, lead = "") {
  if (!("status" in error)) reportError(error);
  const cause = error.status === null ? "The server does not answer. Is pvinet annotate still running?" : error.message;
  tell("");
  byId("failure").hidden = false;
  // What was lost matters more than the errors that follow from the same cause.
  if (lead || !byId("cause").textContent) setText(byId("cause"), `${lead} ${cause}`.trim());
}

function dismiss() {
  byId("failure").hidden = true;
  setText(byId("cause"), "");
  lost = [];
  redraw();
}

function name() {
  const given = byId("name").value.trim();
  if (!given) {
    tell("Type your name first. It is saved with each label.");
    byId("name").focus();
  }
  return given;
}

/** Commands run one after another, so that a quick second key meets the breath that the first one led to. */
function run(command) {
  // A key that was waiting when the pause began would act much later, on a breath that nobody is looking at.
  const before = pauses;
  commands++;
  redraw();
  turn = turn
    .then(() => session && before === pauses && command(session))
    .catch(failed)
    .then(() => {
      commands--;
      redraw();
    });
}

/** Give the selected breath a kind, or turn one of its classes on or off. */
function press(label) {
  run((s) => {
    if (Object.values(KIND_KEYS).includes(label)) s.onBreath((draft, breath) => draft.review(breath, { kind: label }));
    else if (isPossible(label, s.selected, s.store.about)) s.onBreath((draft, breath) => draft.toggle(breath, label));
    else tell("An unassisted breath has no inflation to be at odds with. Change its kind first.");
  });
}

function onKey(event) {
  const [key, control] = [event.key.toLowerCase(), event.ctrlKey || event.metaKey];
  if (event.target.matches("input") && key === "enter") return event.target.blur();
  const onButton = event.target.matches("button") && ["enter", " "].includes(key);
  if (!session || session.dragged || event.target.matches("input, select") || onButton) return;
  if (outbox.obstacle || byId("help").open) return;
  if (event.altKey || (control && !"zy".includes(key))) return;
  const { about } = session.store;
  const command = (event.shiftKey && KEYS[`shift ${key}`]) || KEYS[key];
  const label = (about.classes.includes("inflation") && KIND_KEYS[key]) || new Map(classKeys(about)).get(key);
  if (!command && !label) return;
  event.preventDefault();
  if (event.repeat && !REPEATING.test(command ?? "")) return;
  if (command) run(COMMANDS[command]);
  else press(label);
}

function redraw() {
  if (!drawing) requestAnimationFrame(draw);
  drawing = true;
}

function draw() {
  drawing = false;
  if (!session) return;
  const { store, view } = session;
  view.step();
  const { scene, selected, handles, pointed, item } = session;
  const named = handles[session.hovered ?? session.chosen];
  const stretch = item?.reason === "random" ? item : null;
  const timeLabel = (time, step) => clock(time, step < 1 ? 1 : 0);
  stage.draw({ store, view, scene, selected, handles, named, pointed, stretch, timeLabel });
  const at = scene.breaths.indexOf(selected);
  const neighbours = scene.breaths.filter(({ artefact }, i) => i !== at && Math.abs(i - at) <= 2 && !artefact);
  drawLoop(byId("pressure-volume"), stage.signal, ["pressure", "volume"], selected, neighbours);
  drawLoop(byId("flow-volume"), stage.signal, ["volume", "flow"], selected, neighbours);
  drawOverview(byId("overview"), view, store.progress.reviewed);
  panel.show(session, (time) => clock(time, 2));
  showStatus(store, view);
  const place = {
    recording: store.key,
    mode: session.mode,
    time: session.time ?? middle(view.goal),
    width_s: length(view.goal),
  };
  sessionStorage.setItem("place", JSON.stringify(place));
}

function showStatus({ about, progress, pending, history }, view) {
  const reviewed_s = progress.reviewed.reduce((total, [start_s, end_s]) => total + end_s - start_s, 0);
  const count = progress.counts.breath ?? 0;
  setText(
    byId("progress"),
    `${count.toLocaleString("en")} breath${count === 1 ? "" : "s"} labelled · ${clock(reviewed_s)} of ${clock(about.duration_s)} reviewed`,
  );
  const time =
    about.start_time && new Date(Date.parse(`${about.start_time}Z`) + 1000 * middle(view.shown)).toISOString();
  setText(byId("clock"), time ? `${time.slice(0, 10)} ${time.slice(11, 19)}` : "");
  const unsaved = outbox.obstacle ? "Not saved yet" : "Saving …";
  byId("saved").ariaBusy = commands + pending.length > 0;
  setText(byId("saved"), pending.length ? unsaved : byId("failure").hidden ? "Saved" : "");
  byId("undo").disabled = !history.undo.length;
  byId("redo").disabled = !history.redo.length;
}

/** Open a recording, at the place where this tab was before a reload if there is one. */
async function open(key, place) {
  await session?.store.line;
  session = null;
  const { name, patient } = set.recordings.find((each) => each.key === key);
  Object.assign(byId("recording"), { value: key, disabled: true }).blur();
  document.title = `${name} · pvinet annotate`;
  document.body.ariaBusy = true;
  tell(`Reading ${name} …`);
  const store = new Store(key, outbox, redraw, failed);
  await store.open().finally(() => (byId("recording").disabled = false));
  tell("");
  const { about } = store;
  const facts = [
    `Patient ${patient}`,
    about.population,
    about.weight_kg && `${about.weight_kg} kg`,
    about.data && `${about.data} data`,
  ];
  setText(byId("about"), facts.filter(Boolean).join(" · "));
  byId("blind").hidden = !about.blind;
  byId("modes").children.teaching.hidden = about.blind;
  for (const each of document.querySelectorAll("[data-needs]"))
    each.hidden = !about.classes.includes(each.dataset.needs);
  panel = new Panel(about, set.detector, press);
  session = new Session(store, page);
  const labelledThroughout = store.progress.reviewed.some(([start_s, end_s]) => !start_s && end_s >= about.duration_s);
  const usual = labelledThroughout ? "order" : about.blind ? "random" : "teaching";
  await session.setMode(place && !(about.blind && place.mode === "teaching") ? place.mode : usual);
  if (place) await session.resume(place.time, place.width_s);
  document.body.ariaBusy = false;
}

function listen() {
  document.addEventListener("keydown", onKey);
  // A button that kept the focus after a click would take the next Enter for itself.
  document.addEventListener(
    "mousedown",
    ({ target }) => target.closest("input, select") || document.activeElement.blur(),
  );
  document.addEventListener("click", ({ target, detail }) => detail && target.closest("button")?.blur());
  for (const each of document.querySelectorAll("[data-command]"))
    each.onclick = () => run(COMMANDS[each.dataset.command]);
  for (const each of byId("modes").children) each.onclick = () => run((s) => s.setMode(each.name));
  byId("close").onclick = () => byId("help").close();
  byId("dismiss").onclick = dismiss;
  byId("discard").onclick = () => confirm("Discard the edits that are not saved?") && outbox.discard();
  // Escape must not lift the pause.
  byId("pause").onclose = () => showPause(outbox, set);
  byId("message").onclick = () => tell("");
  byId("name").oninput = ({ target }) => sessionStorage.setItem(`name ${set.labelled_by}`, target.value);
  byId("recording").onchange = ({ target }) => (turn = turn.then(() => open(target.value)).catch(failed));
  watchPointer(byId("waves"), byId("overview"), stage, () => session);
  new ResizeObserver(redraw).observe(byId("waves"));
  window.addEventListener("focus", () => session?.store.load());
  window.addEventListener("beforeunload", (event) => outbox.edits.length && event.preventDefault());
}

async function start() {
  set = await request("/api/set");
  byId("name").value = sessionStorage.getItem(`name ${set.labelled_by}`) ?? set.labelled_by;
  byId("saved").title = `In ${set.folder}`;
  byId("recording").append(...set.recordings.map(({ key, name }) => element("option", { value: key }, name)));
  listen();
  const found = await outbox.sendLeftovers(set.recordings.map(({ key }) => key));
  const place = JSON.parse(sessionStorage.getItem("place"));
  const known = set.recordings.some(({ key }) => key === place?.recording);
  await open(known ? place.recording : set.recordings[0].key, known ? place : null);
  if (found) tell(`${found === 1 ? "1 edit" : `${found} edits`} that this browser had kept ${found === 1 ? "is" : "are"} now saved.`);
}

turn = start().catch(failed);
