"""What a reader should know first, in plain words."""

from typing import Any

from pvinet.pipeline.trust.verdict import MEANINGS, UNSUPPORTED
from pvinet.report import words
from pvinet.tables import Scored

# Below this a percentage is mostly chance.
_FEW_INFLATIONS = 30
_COMMONEST = 3
_ALL_OF_A_KIND = {
    "triggered": "Every breath was a triggered inflation.",
    "backup": "Every breath was a backup inflation: none was triggered.",
    "unassisted": "Every breath was unassisted.",
}


def trust_level(summary: dict[str, Any]) -> str | None:
    """None for a result from before trust was judged."""
    level: str | None = summary.get("trust", {}).get("level")
    return level


def origin(summary: dict[str, Any]) -> str:
    """Where the detector's knowledge comes from."""
    if summary["model"] is None:
        return "These findings come from rules that were developed on simulated patients."
    if summary["options"]["model"]:
        return f"These findings come from the network {summary['model']['name']}, not from the bundled one."
    return "These findings come from a network that learnt from simulated patients alone."


def headline(result: Scored) -> list[tuple[str, str, str]]:
    """Five figures, each with its name and a line below it."""
    summary, alarms = result.summary, result.alarms
    scored = words.percent(100 * summary["scored_s"] / _chosen_s(summary)) if _chosen_s(summary) else "–"
    rate = f"{60 * summary['scored_breaths'] / summary['scored_s']:.0f} a minute" if summary["scored_s"] >= 10 else ""
    index, high = summary["asynchrony_index_percent"], int((alarms["priority"] == "high").sum())
    faults = f"trigger faults alone {words.percent(summary['trigger_fault_index_percent'])}"
    if checked := summary.get("checked_index"):
        faults = f"checked: {words.interval(checked)}"
    level = trust_level(summary)
    return [
        ("Time scored", words.duration(summary["scored_s"]), f"{scored} of the {words.chosen_noun(summary)}"),
        ("Breaths", f"{summary['scored_breaths']:,}", rate),
        ("Asynchrony index", words.percent(index), "no inflation scored" if index is None else faults),
        ("Trust", level.title(), MEANINGS[level]) if level else ("Trust", "Not judged", "score again for that"),
        ("Alarms", f"{len(alarms):,}", f"{high or 'none'} of high priority" if len(alarms) else "none raised"),
    ]


def findings(result: Scored) -> list[tuple[str, str]]:
    """Sentences, as a lead that can be read alone and the rest."""
    summary = result.summary
    found = [_time(summary)]
    if summary["scored_breaths"] and trust_level(summary) == UNSUPPORTED:
        found.append(("pvinet cannot judge this recording.", "The rest of this report shows what it made of it."))
    elif summary["scored_breaths"]:
        found += [*_asynchrony(summary), *_commonest(summary), _ventilation(result), *_effort(summary)]
    elif summary["excluded_s"]["hfov"] > summary["excluded_s"]["artefact"]:
        found.append(("No breath could be scored.", "pvinet looks for no breaths or interactions during oscillation."))
    else:
        found.append(("No breath could be scored.", "This report says nothing about how the patient was breathing."))
    found[2:2] = _labels(summary)
    return [*found, _alarms(result)]


def ranked(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The interactions, the commonest first. Their shares are not rounded, so that a rare one does not read 0%."""
    return {
        label: rates | {"percent_of_breaths": 100 * rates["count"] / max(summary["scored_breaths"], 1)}
        for label, rates in sorted(summary["interactions"].items(), key=lambda item: -item[1]["count"])
    }


def _chosen_s(summary: dict[str, Any]) -> float:
    start_s, end_s = words.chosen_span(summary)
    return end_s - start_s


def _labels(summary: dict[str, Any]) -> list[tuple[str, str]]:
    found = []
    if checked := summary.get("checked_index"):
        lead, rest, *_ = words.checked(checked)
        found.append((lead, rest))
    if labels := summary.get("labels"):
        found.append((words.corrections(labels), "" if checked else labels["why_unchecked"].replace("`", "")))
    return found


def _time(summary: dict[str, Any]) -> tuple[str, str]:
    left_out = [f"{words.duration(s)} of {words.name(label)}" for label, s in summary["excluded_s"].items() if s]
    whole = f"of this {words.duration(_chosen_s(summary))} {words.chosen_noun(summary)} could be scored."
    if not left_out:
        return f"All {whole}", "Nothing had to be left out."
    scored = words.percent(100 * summary["scored_s"] / _chosen_s(summary)) if summary["scored_s"] else "None"
    return f"{scored} {whole}", f"Left out of every index: {words.listing(left_out)}."


def _asynchrony(summary: dict[str, Any]) -> list[tuple[str, str]]:
    index, inflations = summary["asynchrony_index_percent"], summary["scored_inflations"]
    if index is None:
        return [("No inflation was found in the scored time.", "So there is no asynchrony index.")]
    if inflations < _FEW_INFLATIONS:
        lead = f"{round(index * inflations / 100)} of {words.count(inflations, 'inflation')} had an interaction."
        return [(lead, "That is too few inflations for the asynchrony index to mean much.")]
    lead = f"{words.percent(index)} of {inflations:,} inflations had an interaction."
    if summary["population"] != "neonatal":
        return [(lead, "This counts cycling and expiratory work too, so it is higher than the usual adult index.")]
    context = "That is pvinet's own count, which has not been compared with clinicians' on the same breaths."
    if summary.get("labels", {}).get("reviewed_breaths"):
        context = "That is pvinet's count, with the labelled breaths corrected."
    return [(lead, f"{context} No normal range is known, and the adult limit of 10% does not apply.")]


def _commonest(summary: dict[str, Any]) -> list[tuple[str, str]]:
    shares = [
        (words.name(label), words.percent(rates["percent_of_breaths"]))
        for label, rates in ranked(summary).items()
        if rates["count"]
    ]
    if not shares:
        return []
    others = words.listing([f"{name} ({share})" for name, share in shares[1:_COMMONEST]])
    lead = "The commonest interaction was {}, in {} of breaths.".format(*shares[0])
    return [(lead, f"Next came {others}." if others else "No other was found.")]


def _ventilation(result: Scored) -> tuple[str, str]:
    summary, breaths = result.summary, result.breaths
    shares = {kind: 100 * own["count"] / summary["scored_breaths"] for kind, own in summary["kinds"].items()}
    shares = {kind: share for kind, share in shares.items() if share}
    kinds = [f"{words.percent(share)} {kind}" for kind, share in shares.items()]
    lead = f"Breaths were {words.listing(kinds)}." if len(kinds) > 1 else _ALL_OF_A_KIND[next(iter(shares))]
    if not summary["scored_inflations"]:
        return lead, ""
    inflations = (breaths["artefact"] == 0) & (breaths["kind"] != "unassisted")
    pip, peep, volume, leak = breaths.loc[inflations, ["pip_mbar", "peep_mbar", "vte_ml", "leak_percent"]].median()
    weight_kg = summary["options"]["weight_kg"]
    per_kg = f" ({words.number(volume / weight_kg)} mL/kg)" if weight_kg else ""
    return lead, (
        f"Medians of inflations: PIP {words.number(pip)} and PEEP {words.number(peep)} mbar, "
        f"expired volume {words.number(volume)} mL{per_kg}, leak {words.percent(leak)}."
    )


def _effort(summary: dict[str, Any]) -> list[tuple[str, str]]:
    if summary["efforts"]:
        return []
    return [("No effort was detected.", "The patient was passive, or the efforts were too weak to show in the flow.")]


def _alarms(result: Scored) -> tuple[str, str]:
    counts = result.alarms["label"].value_counts()
    if counts.empty:
        unread = result.summary["excluded_s"]["artefact"] > _chosen_s(result.summary) / 2
        caveat = "That is no reassurance: most of the signal is artefact." if unread else ""
        return "No alarm would have been raised.", caveat
    causes = words.listing([f"{words.name(str(label))} ({number:,})" for label, number in counts.items()])
    return f"{words.count(len(result.alarms), 'alarm')} would have been raised.", f"Causes: {causes}."
