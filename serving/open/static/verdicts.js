// How far an index can be believed: its trust, and the user's own check of it. For the study and the viewer alike.

import { byId, element } from "/shared/dom.js";
import { counted, percent, swatch, words } from "/shared/labels.js";

const TRUST = {
  good: "Nothing was found in this recording that speaks against the result.",
  doubtful: "Look at the waveforms before you use this result.",
  unsupported: "Do not use this result as it is.",
  unjudged: "This result is from an earlier pvinet, which did not judge trust. Run again to have it judged.",
};

export const button = (text, onclick, more = {}) => element("button", { type: "button", onclick, ...more }, ...[text].flat());
export const interval = ({ low, high }) => `${percent(low)} to ${percent(high)}`;

function showDialog(title, content, actions = []) {
  const dialog = byId("verdict");
  const closing = ([text, act], i) => button(text, () => (dialog.close(), act?.()), { className: i ? "" : "primary" });
  const choice = element("div", { className: "choice" }, ...[...actions, ["Close"]].map(closing));
  // The heading takes the focus, or the Enter of a quick labeller would close the dialog unread.
  dialog.replaceChildren(element("h2", { tabIndex: -1, autofocus: true }, title), ...content, choice);
  dialog.showModal();
}

/** The level of trust, which a click explains. */
export function trustBadge(trust) {
  const [level, reasons] = [trust?.level ?? "unjudged", trust?.reasons ?? []];
  const name = trust ? `Trust: ${level}` : "Trust not judged";
  const caution = "Trust is about the signal. Only your own blind sample can show whether the findings are right.";
  const explain = () =>
    showDialog(name, [
      ...[TRUST[level], ...reasons].map((text) => element("p", {}, text)),
      element("p", { className: "muted" }, caution),
    ]);
  return button(name, explain, { className: `trust ${level}`, title: reasons.join("\n") || TRUST[level] });
}

/** `labelMore(count)` goes on with the sample. Further `actions` are pairs of a text and what it does. */
export function showChecked(checked, trust, labelMore, actions = []) {
  if (checked?.percent == null) {
    const text = checked?.notes?.join(" ") || "No breath of the blind sample has been labelled yet.";
    return showDialog("No checked index yet", [element("p", {}, text)], [["Label the sample", labelMore]]);
  }
  const cells = (tag, ...contents) => element("tr", {}, ...contents.map((each) => element(tag, {}, ...[each].flat())));
  const classes = Object.entries(checked.classes).map(([label, each]) =>
    cells("td", [swatch(label), words(label)], percent(each.model_percent), percent(each.percent), interval(each)),
  );
  const goals = checked.more_labels.filter(({ breaths }) => breaths > 0);
  const narrower = goals.map(({ within_points, breaths }) => `about ${counted(breaths, "more breath")} for ±${within_points} points`);
  showDialog(
    "Checked asynchrony index",
    [
      element("p", { className: "headline" }, element("strong", {}, percent(checked.percent)), ` (95% interval ${interval(checked)}) `, trustBadge(trust)),
      element(
        "p",
        {},
        `The detector found ${percent(checked.model_percent)}. That was corrected by its error on the ` +
          `${counted(checked.breaths, "breath")} that you labelled blind. The interval is for what you would find by labelling every breath.`,
      ),
      ...(goals.length ? [element("p", { id: "narrower" }, element("b", {}, "For a narrower interval, "), `label ${narrower.join(", or ")}.`)] : []),
      ...checked.notes.map((note) => element("p", { className: "muted" }, note)),
      element("table", {}, cells("th", "Share of breaths", "Detector", "Checked", "95% interval"), ...classes),
    ],
    [...actions, ...goals.slice(0, 2).map(({ breaths }) => [`Label ${breaths.toLocaleString("en")} more`, () => labelMore(breaths)])],
  );
}
