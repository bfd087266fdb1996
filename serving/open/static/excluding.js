// The dialog that follows a drag with the tool for excluding.

import { byId, setText } from "/shared/dom.js";
import { length } from "/static/rows.js";

export function askToExclude(viewing, span) {
  const { store, times, view, page } = viewing;
  const dialog = byId("excluding");
  // Digits that a hand on a mouse cannot have meant are left out.
  const decimals = length(view.shown) > 120 ? 0 : 1;
  byId("from").value = times.full(span.start_s, decimals);
  byId("to").value = times.full(span.end_s, decimals);
  byId("reason").value = "";
  setText(byId("refusal"), "");

  async function send(path, more) {
    const [start_s, end_s] = [times.parse(byId("from").value, span.start_s), times.parse(byId("to").value, span.end_s)];
    try {
      if (start_s === null || end_s === null)
        throw new Error(`Give times from ${times.full(0)} to ${times.full(view.duration_s)}.`);
      await store.ask(path, { method: "POST", body: { start_s, end_s, ...more } });
    } catch (error) {
      return setText(byId("refusal"), error.status === null ? "pvinet does not answer. Is it still running?" : error.message);
    }
    dialog.close();
    viewing.sidebar.tab = "excluded";
    viewing.update();
  }

  byId("exclusion").onsubmit = (event) => {
    event.preventDefault();
    send("/exclusions", { reason: byId("reason").value });
  };
  byId("only").onclick = () => send("/period", {});
  dialog.onclose = () => page.run(() => viewing.use(null));
  dialog.showModal();
}
