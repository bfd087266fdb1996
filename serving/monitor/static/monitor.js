// The page asks and the server answers, so a slow browser only ever slows itself.

import { byId, request, setText } from "/shared/dom.js";
import { PHASES, legend } from "/shared/labels.js";
import { Bedside } from "./bedside.js";
import { showOverview } from "./overview.js";
import { Sound } from "./sound.js";
import { PRIORITIES, alarmName, showState } from "./status.js";

// With no answer for this long, the page stops vouching for what it shows.
const OFFLINE_AFTER_MS = 2000;

const bedside = new Bedside(refreshWard);
const sound = new Sound(byId("sound"));
let ward = { simulated: false, beds: [] };
let answered = performance.now();

function chosenBed(beds) {
  const named = beds.find((bed) => `#${encodeURIComponent(bed.name)}` === location.hash);
  return named ?? (beds.length === 1 && !location.hash ? beds[0] : undefined);
}

async function refreshWard() {
  try {
    ward = await request(`/api/beds?preview=${!chosenBed(ward.beds)}`, { timeoutMs: 5000 });
    answered = performance.now();
  } catch {
    // `render` goes by the time of the last answer.
  }
  render();
}

function render() {
  const offline = performance.now() - answered > OFFLINE_AFTER_MS;
  const beds = offline ? ward.beds.map((bed) => ({ ...bed, state: "offline", values: {} })) : ward.beds;
  const bed = chosenBed(beds);
  const unheard = beds
    .flatMap(({ name, alarms }) => alarms.filter((alarm) => !alarm.acknowledged).map((alarm) => ({ ...alarm, name })))
    .sort((a, b) => PRIORITIES.indexOf(a.priority) - PRIORITIES.indexOf(b.priority));

  byId("offline").hidden = !offline;
  const unsaved = beds.filter((each) => each.unsaved);
  byId("unsaved").hidden = !unsaved.length;
  setText(byId("refusal"), unsaved.length ? `${unsaved.map(({ name }) => name).join(", ")}: ${unsaved[0].unsaved}` : "");
  byId("bed").hidden = byId("legend").hidden = !bed;
  byId("ward").hidden = Boolean(bed);
  showHeader(bed, unheard);
  bedside.show(bed);
  if (!bed) showOverview(beds.toSorted((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true })));
  sound.ring(unheard[0]?.priority ?? (offline ? "medium" : undefined));
}

function showHeader(bed, unheard) {
  const title = bed?.name ?? "All beds";
  document.title = `${unheard.length ? `${alarmName(unheard[0])} · ` : ""}${ward.beds.some((each) => each.unsaved) ? "Not saving · " : ""}${title} · pvinet`;
  setText(byId("title"), title);
  const about = [ward.simulated && "Simulated data", bed?.population, bed?.weight_kg && `${bed.weight_kg} kg`];
  setText(byId("about"), about.filter(Boolean).join(" · "));
  setText(byId("now"), new Date().toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" }));
  byId("state").hidden = !bed;
  byId("all").hidden = !bed || ward.beds.length < 2;
  if (bed) showState(byId("state"), bed);

  const other = bed && unheard.find((alarm) => alarm.name !== bed.name);
  const link = byId("elsewhere");
  link.hidden = !other;
  if (other) {
    link.href = `#${encodeURIComponent(other.name)}`;
    link.dataset.priority = other.priority;
    setText(link, `${other.name}: ${alarmName(other)}`);
  }
}

async function repeat(work, pauseMs) {
  for (;;) {
    await Promise.resolve().then(work).catch(reportError);
    await new Promise((resume) => setTimeout(resume, pauseMs));
  }
}

byId("legend").append(...legend(["inflation", ...PHASES]));
window.addEventListener("hashchange", refreshWard);
repeat(refreshWard, 350);
repeat(() => performance.now() - answered > OFFLINE_AFTER_MS && render(), 250);
repeat(() => bedside.refreshWaves(), 180);
repeat(() => bedside.refreshTrends(), 2000);
