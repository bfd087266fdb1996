"""Whether a recording is of a kind that the detectors know: its patient, support, units and sign of flow."""

from collections.abc import Iterator, Sequence

import numpy as np

from pvinet.pipeline.population import HEAVIEST_INFANT_KG
from pvinet.pipeline.trust.shape import Shape, is_ventilation
from pvinet.pipeline.trust.verdict import DOUBTFUL, UNSUPPORTED, Reason
from pvinet.shares import percent

# The simulated newborns weigh up to 5 kg and the adults 45 kg or more. The limits leave a margin around that.
_HEAVIEST_NEWBORN_KG, _LIGHTEST_ADULT_KG = 6.5, 35.0
# Tidal volumes in mL: under any infant's, above a newborn's, above an infant's, an adult's least, and above any.
SMALLEST_ML, _NEWBORN_ML, _INFANT_ML, _ADULT_ML, _LARGEST_ML = 0.9, 38.0, 70.0, 200.0, 3000.0
_ML_PER_KG = (1.0, 25.0)
# A wrong unit gives a newborn an adult's volume, or the reverse, but cannot change how long a breath takes.
_SLOWEST_NEWBORN_S, _QUICKEST_ADULT_S, _FASTEST_ADULT_PER_MIN = 0.6, 0.48, 35
_SLOWEST_NEWBORN_PER_MIN = 18
# Peaks below this are a pressure in kPa, or no positive pressure at all.
_LOWEST_PEAK_MBAR = 3.5
# Smaller swings are CPAP. Home devices lower it by up to 3 mbar in expiration; volume guarantee goes down to about 2.
_CPAP_SWING_MBAR = {"neonatal": 1.5, "adult": 3.25}
# A larger swing is still CPAP while it only mirrors flow, as the drop across a circuit does.
_MIRRORED_SWING_MBAR, _MIRRORED, _UNFILLED = 3.25, 0.6, 0.4
# `with_volume + at_edges` is about 1.2 with the right sign of flow, and near zero only against the strongest efforts.
_SURELY_INVERTED, _SURELY_UPRIGHT = -0.4, 0.25
_INVERTED_SHARE = 0.2

_CHECK_UNIT = "Check the unit of flow, and give the right one with --flow-unit."
_NO_CHILDREN = "pvinet knows newborns and adults, not children."


def out_of_scope(shapes: Sequence[Shape], population: str | None, weight_kg: float | None) -> Iterator[Reason]:
    """What is wrong with the kind of recording. `shapes` are an even sample of it."""
    if weight_kg is not None and _HEAVIEST_NEWBORN_KG < weight_kg < _LIGHTEST_ADULT_KG:
        level = DOUBTFUL if weight_kg <= HEAVIEST_INFANT_KG else UNSUPPORTED
        yield Reason("patient_size", level, f"The patient weighs {weight_kg:g} kg. {_NO_CHILDREN} {_by_eye(level)}")
    if not shapes or population is None:
        return
    usual = Shape(*np.median(shapes, axis=0).tolist())
    size = _volume(usual, population, weight_kg)
    # Without a moving gas, pressure says nothing of the support or the sign.
    support = None if size and size.sign == "no_flow" else _support(usual, population) or _sign(shapes)
    yield from filter(None, (size, support))


def _volume(usual: Shape, population: str, weight_kg: float | None) -> Reason | None:
    ml, seconds = usual.tidal_ml, usual.moving_s
    seen = f"Breaths measure about {_figure(ml)} mL"
    per_kg = ml / weight_kg if weight_kg else None
    if ml < SMALLEST_ML or (per_kg is not None and per_kg < _ML_PER_KG[0]):
        if not is_ventilation(usual):
            advice = "Look for a blocked tube or a faulty flow sensor, and check the unit of flow."
            return Reason("no_flow", UNSUPPORTED, f"Next to no gas moves. {advice}")
        too_little = f"too little for {f'{weight_kg:g} kg' if weight_kg else 'any patient'}"
        advice = f"Flow in L/s that is read as L/min looks like this. {_CHECK_UNIT}"
        return Reason("flow_unit", UNSUPPORTED, f"{seen}, {too_little}. {advice}")
    if ml > _LARGEST_ML or (per_kg is not None and per_kg > _ML_PER_KG[1]):
        too_much = f"too much for {f'{weight_kg:g} kg' if weight_kg else 'any patient'}"
        advice = f"Flow in mL/s that is read as L/min looks like this. {_CHECK_UNIT}"
        return Reason("flow_unit", UNSUPPORTED, f"{seen}, {too_much}. {advice}")
    # A weight that fits the volume has settled the unit.
    if weight_kg is None and (reason := _volume_against_time(usual, seen, seconds)):
        return reason
    if (population == "neonatal") != (weight_kg <= HEAVIEST_INFANT_KG if weight_kg else ml < _INFANT_ML):
        scored_as = "a newborn's" if population == "neonatal" else "an adult's"
        advice = "Set --population or --weight to fit the patient, and check the unit of flow."
        return Reason("population", UNSUPPORTED, f"{seen}, but were scored as {scored_as}. {advice}")
    return None


def _volume_against_time(usual: Shape, seen: str, seconds: float) -> Reason | None:
    ml, fast = usual.tidal_ml, usual.rate_per_min > _FASTEST_ADULT_PER_MIN
    quick = seconds < (_SLOWEST_NEWBORN_S if fast else _QUICKEST_ADULT_S)
    if ml > _INFANT_ML and quick and usual.rate_per_min > _SLOWEST_NEWBORN_PER_MIN:
        level = UNSUPPORTED if ml < _ADULT_ML or (fast and seconds < _QUICKEST_ADULT_S) else DOUBTFUL
        seen += f", yet gas moves in or out within {seconds:.2f} s, as in a newborn."
        advice = f"An infant's flow in mL/s that is read as L/min looks like this. {_CHECK_UNIT}"
        return Reason("flow_unit", level, f"{seen} {advice} If it is right, give --weight.")
    if ml < _NEWBORN_ML and seconds > _SLOWEST_NEWBORN_S and not fast:
        seen += f", yet gas takes {seconds:.1f} s to move in or out, as in an adult."
        advice = f"An adult's flow in L/s that is read as L/min looks like this. {_CHECK_UNIT}"
        return Reason("flow_unit", DOUBTFUL, f"{seen} {advice} If it is right, give --weight.")
    if _NEWBORN_ML <= ml < _ADULT_ML:
        level = DOUBTFUL if ml < _INFANT_ML else UNSUPPORTED
        advice = "If this is no child, check the unit of flow and give --weight."
        return Reason("patient_size", level, f"{seen}, as a child's do. {_NO_CHILDREN} {_by_eye(level)} {advice}")
    return None


def _support(usual: Shape, population: str) -> Reason | None:
    if usual.peak_mbar < _LOWEST_PEAK_MBAR:
        seen = f"Pressure peaks at only {usual.peak_mbar:.1f} mbar, which is no ventilation."
        advice = (
            "Pressure in kPa that is read as mbar looks like this. Check its unit, and give it with --pressure-unit."
        )
        return Reason("pressure_unit", UNSUPPORTED, f"{seen} {advice}")
    mirrored = abs(usual.with_flow) > _MIRRORED and abs(usual.with_volume) < _UNFILLED
    if usual.swing_mbar < (_MIRRORED_SWING_MBAR if mirrored else _CPAP_SWING_MBAR[population]):
        seen = f"Pressure rises by only {usual.swing_mbar:.1f} mbar with each breath, as on CPAP."
        advice = "Interactions need a ventilator that inflates. Use the rates and volumes, and leave the index out."
        return Reason("cpap", UNSUPPORTED, f"{seen} {advice}")
    return None


def _sign(shapes: Sequence[Shape]) -> Reason | None:
    pushes = np.array([shape.with_volume + shape.at_edges for shape in shapes])
    usual, share = np.median(pushes), np.mean(pushes < 2 * _SURELY_INVERTED)
    remedy = "score again with the other --inspiration (positive or negative)."
    if usual < _SURELY_INVERTED:
        seen = "Gas leaves the patient while pressure rises, so flow seems inverted."
        return Reason("inverted_flow", UNSUPPORTED, f"{seen} Look at the waveforms, and {remedy}")
    if usual < _SURELY_UPRIGHT:
        seen = "Pressure does not rise as gas goes in. Either very strong efforts overpower the ventilator, or flow is"
        advice = f"Look at the waveforms; if inspiration points down, {remedy}"
        return Reason("unclear_sign", DOUBTFUL, f"{seen} inverted. {advice}")
    if share >= _INVERTED_SHARE:
        seen = (
            f"Flow seems inverted in about {percent(100 * share)} of the recording, as when its sensor is turned round."
        )
        return Reason("inverted_flow", DOUBTFUL, f"{seen} Find that part in the waveforms, and leave it out.")
    return None


def _by_eye(level: str) -> str:
    return (
        "Check the findings against the waveforms."
        if level == DOUBTFUL
        else "Do not use the interactions or the index."
    )


def _figure(value: float) -> str:
    """Two significant digits, without an exponent."""
    return f"{float(f'{value:.2g}'):,g}" if value >= 0.01 else "0.01"
