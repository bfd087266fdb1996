// Starting the study's run, and following it.

import { request } from "/shared/dom.js";

const POLL_MS = 300;

export const startRun = () => request("/api/study/run", { method: "POST" });

/** Resolves when the run has ended. `show` is given each state of it. */
export async function followRun(show) {
  for (;;) {
    const run = await request("/api/study/run");
    await show(run);
    if (!run.active) return run;
    await new Promise((wake) => setTimeout(wake, POLL_MS));
  }
}
