"""The classical rival: gradient boosting that relabels the rules' cycles from all that the rules measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import precision_recall_curve

from pvinet import tables
from pvinet.evaluation.comparison import TOLERANCE_S
from pvinet.evaluation.matching import match_onsets, owning_cycles
from pvinet.evaluation.truth import Truth
from pvinet.tables import Scored
from rulebased.labels import INTERACTIONS, KEY_POINTS, KINDS, NEED_INFLATION
from training.benchmark.cases import Case

NAME = "Boosting"

_MOMENTS = ["end_s", *(f"{name}_s" for name in KEY_POINTS)]
# These grow with the infant, so they are also given as shares of the recording's median.
_SIZES = ["vti_ml", "vte_ml", "pip_mbar", "peak_inspiratory_flow_l_per_min", "peak_expiratory_flow_l_per_min"]

Examples = Sequence[tuple[Case, Scored]]


class Boosting:
    """One classifier per interaction, fitted on `training`. Thresholds give the best F1 on `validation`."""

    def __init__(self, training: Examples, validation: Examples, rounds: int = 100) -> None:
        (features, flags), (checked, checked_flags) = _examples(training), _examples(validation)
        self._used = [len(np.unique(column[np.isfinite(column)])) > 1 for column in features.T]
        self._fitted = {}
        for column, label in enumerate(INTERACTIONS):
            if not flags[:, column].any():
                continue
            model = HistGradientBoostingClassifier(
                max_iter=rounds,
                l2_regularization=1,
                max_features=0.3,
                max_bins=63,
                early_stopping=False,
                random_state=0,
            ).fit(features[:, self._used], flags[:, column])
            probability = model.predict_proba(checked[:, self._used])[:, 1]
            self._fitted[label] = model, _best_threshold(checked_flags[:, column], probability)
        self.cycles, self.features = len(features), sum(self._used)

    def relabel(self, results: Sequence[Scored]) -> list[Scored]:
        """The rules' results with these interactions in place of theirs."""
        features = np.concatenate([_features(result) for result in results])[:, self._used]
        assisted = np.concatenate([result.breaths["kind"] != "unassisted" for result in results])
        columns = {name: np.zeros(len(features)) for label in INTERACTIONS for name in (label, f"p_{label}")}
        for label, (model, threshold) in self._fitted.items():
            probability = model.predict_proba(features)[:, 1] * (assisted | (label not in NEED_INFLATION))
            columns |= {label: (probability >= threshold).astype(int), f"p_{label}": probability}
        edges = np.cumsum([0, *(len(result.breaths) for result in results)])
        return [
            replace(result, breaths=result.breaths.assign(**{name: x[start:end] for name, x in columns.items()}))
            for result, start, end in zip(results, edges, edges[1:], strict=False)
        ]


def _best_threshold(true: np.ndarray, probability: np.ndarray) -> float:
    if not true.any():
        return 0.5
    precision, recall, thresholds = precision_recall_curve(true, probability)
    return float(thresholds[np.argmax((precision * recall / np.maximum(precision + recall, 1e-9))[:-1])])


def _examples(examples: Examples) -> tuple[np.ndarray, np.ndarray]:
    """Features and flags of the rules' cycles. One that matches no true cycle has no flag, as in scoring."""
    features, flags = [], []
    for case, result in examples:
        truth, found = Truth(case.truth, case.labels), result.breaths[["start_s", "end_s"]].to_numpy()
        partner = match_onsets(found[:, 0], truth["breath"][:, 0], TOLERANCE_S[case.population])
        owners = (owning_cycles(truth[label], truth["breath"]) for label in INTERACTIONS)
        scored = truth.scope.holds_cycles(found)
        flags.append(np.column_stack([np.isin(partner, owner) & (partner >= 0) for owner in owners])[scored])
        features.append(_features(result)[scored])
    return np.concatenate(features), np.concatenate(flags)


def _features(result: Scored) -> np.ndarray:
    """Every number of the breath table, the timing of the rules' efforts, and the same of both neighbours."""
    breaths = result.breaths
    names = [name for name in breaths if name not in tables.TEXT_COLUMNS]
    numbers = breaths[names].to_numpy(float)
    start_s, rise_s, drop_s, end_s = (
        numbers[:, [names.index(name)]]
        for name in ("start_s", "pressure_rise_start_s", "pressure_drop_start_s", "end_s")
    )
    efforts = result.events.loc[result.events["label"] == "effort", ["start_s", "end_s"]].to_numpy()
    efforts = np.concatenate([efforts, [[np.nan, np.nan]]])
    first, last = np.searchsorted(efforts[:, 1], start_s[:, 0]), np.searchsorted(efforts[:, 0], end_s[:, 0]) - 1
    sizes = np.abs(np.nan_to_num(numbers[:, [names.index(name) for name in _SIZES]]))
    own = np.column_stack(
        [
            numbers - start_s * np.isin(names, ["start_s", *_MOMENTS]),
            breaths["kind"].to_numpy()[:, None] == np.array(KINDS, object),
            sizes / (np.median(sizes, axis=0) + 1e-6 if len(sizes) else 1),
            numbers[:, [names.index("pip_mbar")]] - numbers[:, [names.index("peep_mbar")]],
            numbers[:, [names.index("vte_ml")]] / (sizes[:, :1] + 1e-6),
            drop_s - numbers[:, [names.index("expiration_initiation_start_s")]],
            efforts[first] - rise_s,
            efforts[last] - drop_s,
            efforts[last] - end_s,
            last - first,
        ]
    ).astype(np.float32)
    padded = np.pad(own, ((1, 1), (0, 0)), constant_values=np.nan)
    return np.column_stack([own, padded[:-2], padded[2:]])
