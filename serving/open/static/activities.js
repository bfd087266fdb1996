// What a study adds to the viewer.

import { labelling } from "/static/labelling.js";
import { sampling } from "./sampling.js";
import { startRun } from "./running.js";
import { viewing } from "./viewing.js";

/** When an activity that labels is left, its labels are brought into the results. */
const reachingResults = (activity) => ({
  ...activity,
  async begin(...details) {
    const session = await activity.begin(...details);
    const before = session.store.history;
    return Object.assign(session, { end: () => session.store.history !== before && startRun() });
  },
});

export const activities = { view: viewing, label: reachingResults(labelling), sample: reachingResults(sampling) };
