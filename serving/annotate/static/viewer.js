// The viewer: opens a recording for an activity, turns keys and clicks into that activity's commands, and draws.
// `pvinet annotate` has one activity, labelling. A study adds viewing and the blind sample.

import { byId, element, request, setText } from "/shared/dom.js";
import { labelling } from "./labelling.js";
import { Outbox } from "./outbox.js";
import { places, showPause } from "./pause.js";
import { watchPointer } from "./pointer.js";
import { length, middle, overlaps } from "./rows.js";
import { Stage } from "./stage.js";

const COMMANDS = {
  later: (s) => s.stepBreath(1),
  earlier: (s) => s.stepBreath(-1),
  zoomIn: (s) => s.view.zoom(1 / 2, s.selected && overlaps(s.selected, s.view.goal) ? s.time : undefined, true),
  zoomOut: (s) => s.view.zoom(2, undefined, true),
  everything: (s) => s.view.show(0, Infinity, true),
  goTo: () => byId("go").focus(),
  help: () => byId("help").showModal(),
  view: () => switchTo("view"),
  label: () => switchTo("label"),
  sample: () => switchTo("sample"),
};
const KEYS = {
  arrowright: "later",
  arrowleft: "earlier",
  "+": "zoomIn",
  "=": "zoomIn",
  "-": "zoomOut",
  home: "everything",
  g: "goTo",
  "?": "help",
  v: "view",
  l: "label",
  r: "sample",
};
// A key that is held down may move about, but must not review breaths that nobody has seen.
const REPEATING = /^(later|earlier|nudge|zoom|.*Point|.*Found)/;

const stage = new Stage(byId("waves"));
const outbox = new Outbox(onOutbox, refused);
const activities = { label: labelling };
const page = { redraw, tell, name, failed, run, outbox, stage, set: null, switchTo: (...to) => run(() => switchTo(...to)) };
// `here` is the recording that is open, the activity, and the place in it.
let [session, here, drawing] = [null, {}, false];
// The end of the line of commands, and how many are in it.
let [turn, commands] = [Promise.resolve(), 0];
// How often labelling has been held up, and the edits that the red bar names.
let [pauses, lost] = [0, []];

function onOutbox() {
  if (outbox.obstacle) pauses++;
  showPause(outbox, page.set);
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
  const cause = error.status === null ? "pvinet does not answer. Is it still running?" : error.message;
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

const commandOf = (name) => activities[here.activity].commands[name] ?? COMMANDS[name];

function onKey(event) {
  const [key, control] = [event.key.toLowerCase(), event.ctrlKey || event.metaKey];
  if (outbox.obstacle || document.querySelector("dialog[open]")) return;
  if (event.target.matches("input") && key === "enter") return event.target.blur();
  const onButton = event.target.matches("button, a") && ["enter", " "].includes(key);
  if (!session || session.dragged || event.target.matches("input, select") || onButton) return;
  if (event.altKey || (control && !"zy".includes(key))) return;
  const { keys, ownKey } = activities[here.activity];
  const [own, name] = [ownKey?.(session, key), (event.shiftKey && keys[`shift ${key}`]) || keys[key] || KEYS[key]];
  if (!own && !name) return;
  event.preventDefault();
  if (!event.repeat || REPEATING.test(own ? "" : name)) run(own || commandOf(name));
}

function goTo(typed) {
  run((s) => {
    const time = s.times.parse(typed, middle(s.view.goal));
    const range = `${s.times.full(0)} to ${s.times.full(s.view.duration_s)}`;
    tell(time === null ? `“${typed}” is no time in this recording, which runs from ${range}.` : "");
    return time !== null && s.goTo(time);
  });
}

function redraw() {
  if (!drawing) requestAnimationFrame(draw);
  drawing = true;
}

function draw() {
  drawing = false;
  if (!session) return;
  const { store, view, times } = session;
  view.step();
  activities[here.activity].draw(session, stage);
  setText(byId("clock"), times.day(middle(view.shown), { year: "numeric" }));
  byId("go").placeholder = times.text(middle(view.shown));
  const pending = store.pending?.length ?? 0;
  const unsaved = outbox.obstacle ? "Not saved yet" : "Saving …";
  byId("saved").ariaBusy = commands + pending > 0;
  setText(byId("saved"), pending ? unsaved : byId("failure").hidden ? "Saved" : "");
  // Where the sample stands is not remembered, so that leaving it does not show the answer to the breath in hand.
  if (here.activity !== "sample") Object.assign(here, placeOf(session));
  sessionStorage.setItem("place", JSON.stringify(here));
}

function placeOf({ mode, time, view: { goal }, label }) {
  const near = time !== null && overlaps({ start_s: time, end_s: time }, goal);
  return { mode, time: near ? time : middle(goal), width_s: length(goal), ...(label && { label }) };
}

async function switchTo(activity, wishes = {}) {
  if (activity === here.activity && activity === "label") activity = "view";
  if (!(activity in activities) || activity === here.activity) return;
  const before = { ...here, ...(here.activity !== "sample" && placeOf(session)) };
  // Nobody can label from afar.
  if (activity === "label" && before.width_s > 3 * session.view.usual_s) wishes = { width_s: session.view.usual_s };
  // A recording that cannot be labelled can still be viewed.
  await open({ ...before, ...wishes, activity }).catch((error) => open(before).then(() => failed(error)));
}

async function leave() {
  await session?.store.line;
  await session?.end?.();
}

/** Open a recording for an activity, at a place if one is given. */
async function open(place) {
  await leave();
  [session, here] = [null, place];
  const { name, patient } = page.set.recordings.find(({ key }) => key === place.recording);
  Object.assign(byId("recording"), { value: place.recording, disabled: true }).blur();
  document.title = `${name} · pvinet`;
  document.body.ariaBusy = true;
  document.body.dataset.activity = place.activity;
  byId("loops").hidden = false;
  for (const each of byId("activities").children) each.ariaPressed = each.dataset.command === place.activity;
  const slow = setTimeout(() => tell(`Reading ${name} … The first time, a day of signal takes a few seconds.`), 300);
  try {
    session = await activities[place.activity].begin(place.recording, page, place);
  } finally {
    clearTimeout(slow);
    byId("recording").disabled = false;
  }
  tell("");
  const { about } = session.store;
  const facts = [
    patient && `Patient ${patient}`,
    about.population,
    about.weight_kg && `${about.weight_kg} kg`,
    about.data && `${about.data} data`,
  ];
  setText(byId("about"), facts.filter(Boolean).join(" · "));
  byId("blind").hidden = !about.blind;
  document.body.ariaBusy = false;
  redraw();
}

function listen() {
  const { set } = page;
  document.addEventListener("keydown", onKey);
  // A button that kept the focus after a click would take the next Enter for itself.
  document.addEventListener(
    "mousedown",
    ({ target }) => target.closest("input, select") || document.activeElement.blur(),
  );
  document.addEventListener("click", ({ target, detail }) => detail && target.closest("button")?.blur());
  for (const each of document.querySelectorAll("[data-command]"))
    each.onclick = () => run((s) => commandOf(each.dataset.command)(s));
  for (const each of document.querySelectorAll("[data-close]")) each.onclick = () => each.closest("dialog").close();
  byId("dismiss").onclick = dismiss;
  byId("back").onclick = (event) => {
    event.preventDefault();
    turn = turn.then(leave).catch(failed).then(() => location.assign("/"));
  };
  byId("discard").onclick = () => confirm("Discard the edits that are not saved?") && outbox.discard();
  // Escape must not lift the pause.
  byId("pause").onclose = () => showPause(outbox, set);
  byId("message").onclick = () => tell("");
  byId("go").onchange = ({ target }) => {
    if (target.value.trim()) goTo(target.value);
    target.value = "";
  };
  byId("name").oninput = ({ target }) => sessionStorage.setItem(`name ${set.labelled_by}`, target.value);
  byId("recording").onchange = ({ target }) => {
    dismiss();
    turn = turn.then(() => open({ recording: target.value, activity: here.activity })).catch(failed);
  };
  watchPointer(byId("waves"), byId("overview"), stage, () => session);
  new ResizeObserver(redraw).observe(byId("waves"));
  window.addEventListener("focus", () => session?.store.loaded && session.store.load(session.store.loaded));
  window.addEventListener("beforeunload", (event) => outbox.edits.length && event.preventDefault());
}

/** Where a link leads, or else where this tab was before a reload, or else the first recording. */
function firstPlace({ recordings, study }) {
  const linked = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const place = linked.recording ? linked : JSON.parse(sessionStorage.getItem("place"));
  history.replaceState(null, "", location.pathname);
  const usual = { recording: recordings[0].key, activity: study ? "view" : "label" };
  const known = recordings.some(({ key }) => key === place?.recording);
  return known ? { ...place, activity: place.activity in activities ? place.activity : usual.activity } : usual;
}

async function start() {
  const set = (page.set = await request("/api/set"));
  if (!set.recordings.length) return location.replace("/");
  if (set.study) Object.assign(activities, (await import("/study/activities.js")).activities);
  if (set.study) stage.waves.margin = 9.6;
  document.body.classList.toggle("study", Boolean(set.study));
  byId("name").value = sessionStorage.getItem(`name ${set.labelled_by}`) ?? set.labelled_by;
  byId("saved").title = `In ${set.folder}`;
  byId("recording").append(...set.recordings.map(({ key, name }) => element("option", { value: key }, name)));
  listen();
  const found = await outbox.sendLeftovers(set.recordings.flatMap(({ key }) => [key, `${key}-sample`]));
  await open(firstPlace(set));
  if (found) tell(`${found === 1 ? "1 edit" : `${found} edits`} that this browser had kept ${found === 1 ? "is" : "are"} now saved.`);
}

turn = start().catch(failed);
