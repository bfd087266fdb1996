"""Living lungs and hard recordings: efforts against a pressure that sees the muscles, stacking, and steadiness.

Each function scores with one detector (`CNN` or `RULES`; `model` is a network other than the bundled one) and returns
figures by name. `figures` gives them all.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pvinet.annotated_set import Entry, read_manifest
from pvinet.evaluation.matching import covered_s, match_onsets, merge, owning_cycles
from pvinet.io import read
from pvinet.tables import Scored
from rulebased.labels import EXCLUSIONS, INTERACTIONS, RATE_HZ
from training.benchmark.cases import CNN, Case, Method, detector, real_case, simulated_cases
from training.benchmark.double_triggers import breath_pairs

OESOPHAGEAL, ANAESTHESIA, HARD = "oesophageal", "anaesthesia", "pb840_hard"
Figures = dict[str, float]

_MBAR_PER_CMH2O = 0.980665
# A smaller dip of oesophageal pressure may or may not be an effort.
_SURE_DIP_CMH2O = 5.0
_ONSET_TOLERANCE_S = {"neonatal": 0.15, "adult": 0.25}
_DROPPED_ROWS = (1, 2, 3, 4)
_PB840_SAMPLES_PER_ROW = 2
_QUICK_ADULT_S, _STEADY_INFANTS, _STEADY_SEED = 240, 100, 1003


def figures(data: Path, name: str = CNN, model: str | None = None, quick: bool = False) -> Figures:
    """Every figure of this module. `quick` shortens the one that takes longest."""
    found: Figures = {}
    for measure in (passive_efforts, oesophageal_efforts, bench_strength, hard_breaths):
        found |= measure(data, name, model)
    return found | dropped_rows(data, name, model, quick)


def passive_efforts(data: Path, name: str = CNN, model: str | None = None) -> Figures:
    """Efforts per 100 inflations, in lungs that make none."""
    found = {}
    for key, folder, stem in (("passive", OESOPHAGEAL, "passive"), (ANAESTHESIA, ANAESTHESIA, "theatre")):
        result = detector(name, model)(real_case(_entries(data, folder)[stem]))
        efforts, inflations = (len(_spans(result.events, label)) for label in ("effort", "inflation"))
        found[f"{key}_efforts_per_100"] = 100 * _share(efforts, inflations)
    return found


def oesophageal_efforts(data: Path, name: str = CNN, model: str | None = None) -> Figures:
    """Efforts by overlap with the dips of muscle pressure, and `effort_peak_mbar` against the dips' depth."""
    counts, strengths = np.zeros(3), []
    for entry in _entries(data, OESOPHAGEAL).values():
        result = detector(name, model)(real_case(entry))
        dips = pd.read_csv(entry.recording.with_suffix(".dips.csv"), dtype=float).to_numpy()
        sure = dips[:, 2] >= _SURE_DIP_CMH2O
        counts += count_overlaps(dips[sure, :2], dips[~sure, :2], _spans(result.events, "effort"))
        strengths.append([_MBAR_PER_CMH2O * dips[sure, 2], _peaks_at(result, dips[sure, 1])])
    hits, missed, false = counts.tolist()
    scores = {"missed": missed, "false": false, "f1": _share(2 * hits, 2 * hits + missed + false)}
    return {f"oesophageal_{key}": value for key, value in (scores | agreement(*np.hstack(strengths))).items()}


def bench_strength(data: Path, name: str = CNN, model: str | None = None) -> Figures:
    """`effort_peak_mbar` against the peaks of the lung simulators' own muscle pressure."""
    strengths = []
    for entry in _entries(data, "bench_efforts").values():
        case = real_case(entry)
        (muscle,) = (channel for title, channel in read(entry.recording).channels.items() if "pmus" in title)
        efforts = np.rint(_spans(case.truth, "effort") * muscle.rate_hz).astype(int)
        deepest = np.array([start + muscle.values[start : end + 1].argmin() for start, end in efforts])
        found = _peaks_at(detector(name, model)(case), deepest / muscle.rate_hz)
        strengths.append([-_MBAR_PER_CMH2O * muscle.values[deepest], found])
    return {f"bench_{key}": value for key, value in agreement(*np.hstack(strengths)).items()}


def hard_breaths(data: Path, name: str = CNN, model: str | None = None) -> Figures:
    """Breath starts outside what the detector excluded, stacked pairs in starved volume control, and suction."""
    found: Figures = {}
    matched = counted = breaths = hidden = 0
    for stem, entry in _entries(data, HARD).items():
        case = real_case(entry)
        result = detector(name, model)(case)
        excluded = merge(_spans(result.events, *EXCLUSIONS))
        true_s, found_s = _spans(case.truth, "breath")[:, 0], result.breaths["start_s"].to_numpy()
        partner = match_onsets(true_s, found_s, _ONSET_TOLERANCE_S[case.population])
        shown = ~_inside(true_s, excluded)
        extra = ~_inside(found_s, excluded) & ~np.isin(np.arange(len(found_s)), partner)
        hits = int(np.count_nonzero(shown & (partner >= 0)))
        events = hits + int(np.count_nonzero(shown)) + int(np.count_nonzero(extra))
        found[f"{stem}_breath_f1"] = _share(2 * hits, events)
        matched, counted = matched + 2 * hits, counted + events
        flagged = result.breaths["multiple_trigger"].to_numpy() > 0
        if stem == "suction":
            found["suction_artefact_percent"] = 100 * float(np.diff(excluded).sum()) * RATE_HZ / len(case.flow)
            found["suction_multiple_triggers"] = float(flagged.sum())
        else:
            breaths, hidden = breaths + len(true_s), hidden + int(np.count_nonzero(~shown))
        if stem == "starved_volume_control":
            marked, stacked = np.append(flagged, False)[partner], breath_pairs(case)["stacked"].to_numpy()
            found["stacked_pairs"] = float(stacked.sum())
            found["stacked_flagged_percent"] = 100 * float((marked[:-1] & marked[1:])[stacked].mean())
    return found | {"hard_breath_f1": matched / counted, "hard_excluded_percent": 100 * hidden / breaths}


def dropped_rows(data: Path, name: str = CNN, model: str | None = None, quick: bool = False) -> Figures:
    """The share of breaths whose flags change when a file loses its first one to four rows: the worst of the four."""
    whole = map(real_case, read_manifest(data / "pb840_breaths"))
    adults = [next(whole).first(_QUICK_ADULT_S)] if quick else whole
    infants = simulated_cases("neonatal", _STEADY_SEED, 1 if quick else _STEADY_INFANTS)
    return {
        "adults_changed_percent": changed_percent(adults, detector(name, model), _PB840_SAMPLES_PER_ROW),
        "infants_changed_percent": changed_percent(infants, detector(name, model), 1),
    }


def changed_percent(cases: Iterable[Case], method: Method, samples_per_row: int) -> float:
    """A breath has changed if it is gone, or has another kind or other flags."""
    changed = np.hstack([list(_changes(case, method, samples_per_row)) for case in cases])
    return 100 * float(changed.mean(axis=1).max())


def count_overlaps(true: np.ndarray, unsure: np.ndarray, found: np.ndarray) -> tuple[int, int, int]:
    """Hits, misses and false findings among sorted intervals, paired one to one. Touching only `unsure` is neither.

    >>> count_overlaps(np.array([[1, 2], [5, 6]]), np.array([[3, 4]]), np.array([[0.5, 1.2], [1.5, 2], [3, 3.5]]))
    (1, 1, 1)
    """
    taken = np.zeros(len(found), bool)
    for start, end in true:
        taken[np.flatnonzero(~taken & (found[:, 0] < end) & (found[:, 1] > start))[:1]] = True
    excused = (covered_s(found, merge(unsure)) > 0) & (covered_s(found, merge(true)) == 0)
    return int(taken.sum()), len(true) - int(taken.sum()), int((~taken & ~excused).sum())


def agreement(true_mbar: np.ndarray, found_mbar: np.ndarray) -> Figures:
    """Pearson's r, and Bland and Altman's bias and 95% limits of agreement."""
    error = found_mbar - true_mbar
    bias, reach = float(error.mean()), 1.96 * float(error.std(ddof=1))
    return {
        "efforts": len(error),
        "peak_r": float(np.corrcoef(true_mbar, found_mbar)[0, 1]),
        "peak_bias_mbar": bias,
        "peak_low_mbar": bias - reach,
        "peak_high_mbar": bias + reach,
    }


def _changes(case: Case, method: Method, samples_per_row: int) -> Iterator[np.ndarray]:
    whole, flags = method(case).breaths, ["kind", "artefact", *INTERACTIONS]
    for rows in _DROPPED_ROWS:
        cut = rows * samples_per_row
        later = method(replace(case, pressure=case.pressure[cut:], flow=case.flow[cut:])).breaths
        starts_s = whole["start_s"].to_numpy(), later["start_s"].to_numpy() + cut / RATE_HZ
        partner = match_onsets(*starts_s, _ONSET_TOLERANCE_S[case.population])
        yield (whole[flags].to_numpy() != later[flags].reindex(partner).to_numpy()).any(axis=1)


def _share(part: float, whole: float) -> float:
    return part / whole if whole else np.nan


def _entries(data: Path, folder: str) -> dict[str, Entry]:
    return {entry.recording.stem: entry for entry in read_manifest(data / folder)}


def _spans(table: pd.DataFrame, *labels: str) -> np.ndarray:
    return table.loc[table["label"].isin(labels), ["start_s", "end_s"]].to_numpy(float)


def _inside(times_s: np.ndarray, merged: np.ndarray) -> np.ndarray:
    return np.searchsorted(merged.ravel(), times_s, side="right") % 2 == 1


def _peaks_at(result: Scored, times_s: np.ndarray) -> np.ndarray:
    """`effort_peak_mbar` of the cycles that hold these moments. An effort that was missed counts as 0."""
    cycles = owning_cycles(np.column_stack([times_s, times_s]), result.breaths[["start_s", "end_s"]].to_numpy())
    return np.nan_to_num(np.append(result.breaths["effort_peak_mbar"].to_numpy(), 0.0)[cycles])
