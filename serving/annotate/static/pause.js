// The notice that covers the page while the server cannot save.

import { byId, setText } from "/shared/dom.js";
import { clock } from "/shared/labels.js";
import { unanswered } from "./outbox.js";

/** Where some edits are, each place once. */
export const places = (edits) => [...new Set(edits.map(({ body }) => clock(body.span[0], 1)))].join(", ");

export function showPause({ obstacle, edits }, set) {
  const dialog = byId("pause");
  if (!obstacle) return dialog.close();
  const command = `${set.command}${location.port && ` --port ${location.port}`}`;
  const gone = unanswered(obstacle) || obstacle.status === 404;
  const cause = obstacle.slow
    ? "The server is taking long to save."
    : unanswered(obstacle)
      ? "pvinet does not answer. Start it again as you did before, or with:"
      : gone
        ? "The pvinet at this address now has another set. Stop it, and run:"
        : obstacle.message;
  setText(byId("obstacle"), cause);
  setText(byId("restart"), gone ? command : "");
  const safety = edits.every(({ stored }) => stored) ? "kept in this browser" : "kept in this tab only, so leave it open";
  const count = edits.length === 1 ? "1 edit is" : `${edits.length} edits are`;
  setText(
    byId("kept"),
    edits.length ? `${count} not saved yet (at ${places(edits)}), but ${safety}.` : "All your edits are saved.",
  );
  byId("discard").hidden = !edits.length || Boolean(obstacle.slow);
  if (!dialog.open) dialog.showModal();
}
