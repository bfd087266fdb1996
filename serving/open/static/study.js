// The study page: the recordings' table, the run, the results, and the table for a paper.

import { byId, element, request, setText } from "/shared/dom.js";
import { counted } from "/shared/labels.js";
import { Roster } from "./roster.js";
import { followRun, startRun } from "./running.js";
import { showPaper, showResults } from "./tables.js";

const roster = new Roster(byId("recordings"), change, failed);
// Changes go to the server one after another, and a run waits for those before it.
let [study, line, following, asked] = [null, Promise.resolve(), null, 0];

function failed(error) {
  if (!("status" in error)) reportError(error);
  setText(byId("cause"), error.status === null ? "pvinet does not answer. Start it again, then reload this page." : error.message);
  byId("failure").hidden = false;
}

function change(path, body) {
  const sent = line.then(() => request(`/api/study/${path}`, { method: "POST", body }));
  line = sent.catch(() => {});
  const mine = line;
  mine.then(() => mine === line && refresh().catch(failed));
  return sent;
}

async function refresh() {
  const mine = ++asked;
  const answer = await request("/api/study", { timeoutMs: 600000 });
  if (mine !== asked) return;
  study = answer;
  document.title = `${study.name} · pvinet`;
  setText(byId("name"), study.name);
  setText(byId("empty"), study.none);
  byId("none").hidden = !study.none;
  byId("recordings").hidden = !study.rows.length;
  setText(byId("where"), `Saved as you type in ${study.manifest}. Results go to ${study.out}.`);
  roster.show(study);
  showResults(study);
  showRun(study.run);
  document.body.ariaBusy = false;
  if (study.run.active) follow().catch(failed);
  else showTable(mine).catch(failed);
}

async function showTable(mine) {
  const count = (...states) => study.rows.filter(({ state }) => states.includes(state)).length;
  const table = count("done") && !count("new", "stale") ? await request("/api/study/table", { timeoutMs: 600000 }) : {};
  const lacking = table.paper ? count("failed", "earlier") : 0;
  const warnings = [...(table.warnings ?? []), ...(lacking ? [`The table lacks ${counted(lacking, "recording")}: see above.`] : [])];
  if (mine === asked) showPaper({ ...table, warnings });
}

function showRun(run) {
  const used = study.rows.filter(({ state }) => state !== "left_out");
  const count = (...states) => used.filter(({ state }) => states.includes(state)).length;
  const [waiting, done, failures] = [count("new", "stale", "earlier"), count("done"), count("failed")];
  const idle = [counted(used.length, "recording"), done && `${done} done`, waiting && `${waiting} to run`, failures && `${failures} failed`];
  const busy = run.done < run.total ? `Running: ${run.done} of ${run.total} done …` : "Finishing …";
  const starting = "Starting … The first run on a computer takes a minute or two longer.";
  setText(byId("status"), run.active ? (run.done || Object.values(run.shares).some(Boolean) ? busy : starting) : idle.filter(Boolean).join(" · "));
  byId("progress").value = (run.done + Object.values(run.shares).reduce((sum, share) => sum + share, 0)) / (run.total || 1);
  byId("progress").hidden = byId("stop").hidden = !run.active;
  Object.assign(byId("run"), { disabled: run.active || !used.length, className: waiting || !done ? "primary" : "" });
  Object.assign(byId("download"), { disabled: !used.length, className: done && !waiting && !run.active ? "primary" : "" });
  roster.showRun(run);
}

/** Resolves when the run has ended and the page shows its results. */
function follow() {
  let done = study.run.done;
  const show = async (run) => {
    if (run.active && run.done === done) return showRun(run);
    done = run.done;
    await refresh();
  };
  return (following ??= followRun(show)
    .then((run) => (run.error && failed({ status: 422, message: run.error }), run))
    .finally(() => (following = null)));
}

async function run() {
  await line;
  byId("failure").hidden = true;
  if (roster.showRefused()) return null;
  showRun(await startRun());
  return follow();
}

/** What is out of date is run first, so that the file never contradicts the page. */
async function download() {
  const ended = await run();
  if (!ended || ended.error || ended.stopped) return;
  if (study.rows.some(({ state }) => state === "done")) element("a", { href: "/api/study/study.xlsx", download: "study.xlsx" }).click();
  else failed({ status: 422, message: "No recording could be scored, so there is no table. Each row says why." });
}

byId("run").onclick = () => run().catch(failed);
byId("download").onclick = () => download().catch(failed);
byId("example").onclick = () => change("example", {}).catch(failed);
byId("stop").onclick = () => request("/api/study/stop", { method: "POST" }).catch(failed);
byId("dismiss").onclick = () => (byId("failure").hidden = true);
// Files may have been added, or the manifest edited, in another window.
window.addEventListener("focus", () => line.then(refresh).catch(failed));
window.addEventListener("pageshow", () => refresh().catch(failed));
// A cell is saved when it is left, which closing or reloading the page does not do.
window.addEventListener("beforeunload", (event) => roster.unsaved && event.preventDefault());
