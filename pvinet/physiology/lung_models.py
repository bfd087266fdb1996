"""Bu Jawdeh's (2014) models 1-3: airway resistance, gas and tissue compliance and lung volume across HFOV settings.

An oscillation shows only the sum of gas and tissue compliance. What splits it, and so gives lung volume, is the assumed
shape of the curves, and often many volumes fit equally well. So the fit is repeated over the whole range of possible
volumes (a profile likelihood), and a volume is reported only if the data single one out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, signal, stats
from scipy.cluster import hierarchy

from pvinet.errors import PvinetError
from pvinet.io.table.columns import MBAR_PER_CMH2O
from pvinet.physiology.impedance import Floats
from pvinet.physiology.windows import LONGEST_MANOEUVRE_S

# Barometric less water vapour pressure, 969 cmH2O in the thesis: gas compliance is volume over this.
DRY_GAS_MBAR = 969 * MBAR_PER_CMH2O
# The volume curve has three parameters and the tissue's share one.
_FEWEST_PRESSURES = 4
_DISTINCT_MBAR = 0.75
# One nominal amplitude varies by this factor between the mean pressures of the thesis's infants.
_SAME_AMPLITUDE = 1.35
# The thesis has 12. Many more are not a protocol but a ventilator adjusting itself.
_MOST_SETTINGS = 40
_SMALLEST_LUNG_ML = 2.0
_VOLUMES_TRIED = 30
# An interval wider than this, top over bottom, is no better than a guess from body weight.
_WIDEST_INTERVAL = 2.0
_CHI2_95 = float(stats.chi2.ppf(0.95, 1))
_MISFIT_CHANCE = 0.01


@dataclass(frozen=True)
class _Fit:
    """Fitted curves (one row each, one column per setting) with their standard errors."""

    chi2: float
    parameters: Floats
    curves: Floats
    errors: Floats


def fit_lung_models(settings: pd.DataFrame, inertance: float = 0.0) -> tuple[pd.DataFrame | None, str]:
    """Every model that the rising limb of a table of settings allows; or None, and what the settings lack."""
    if len(settings) and np.ptp(settings["start_s"]) > LONGEST_MANOEUVRE_S:
        return None, "the settings span over an hour; choose the manoeuvre with --start and --end"
    if not _FEWEST_PRESSURES <= len(settings) <= _MOST_SETTINGS:
        return (
            None,
            f"they need {_FEWEST_PRESSURES} to {_MOST_SETTINGS} steady settings, and the recording has {len(settings)}",
        )
    rising = _rising_limb(settings)
    if np.ptp(rising["frequency_hz"]) > 0.5:
        return None, "they need one frequency throughout; choose a part with --start and --end"
    if _pressures(rising) < _FEWEST_PRESSURES:
        return None, f"they need {_FEWEST_PRESSURES} rising mean pressures, and the recording has {_pressures(rising)}"
    if (_elastance(rising, inertance) <= 0).any():
        return None, "inertance outweighs compliance at this frequency; give the tube's with --inertance"
    tree = hierarchy.linkage(np.log(rising[["amplitude_mbar"]]), "complete")
    groups = [group for _, group in rising.groupby(hierarchy.fcluster(tree, np.log(_SAME_AMPLITUDE), "distance"))]
    fits = [fit_lung_model(group, 1, inertance) for group in groups if _pressures(group) >= _FEWEST_PRESSURES]
    if len(groups) > 1 and len(rising) > _FEWEST_PRESSURES + 1:
        fits += [fit_lung_model(rising, model, inertance) for model in (2, 3)]
    if not fits:
        return None, "they need one amplitude at four mean pressures, or six settings in all"
    return pd.concat(fits, keys=range(1, len(fits) + 1), names=["fit"]).reset_index("fit").reset_index(drop=True), ""


def fit_lung_model(settings: pd.DataFrame, model: int, inertance: float = 0.0) -> pd.DataFrame:
    """One model's curves at each row of `settings` (a table as `measure_hfov` gives), with 95% intervals.

    Model 1 is for one amplitude. In model 2 amplitude changes tissue compliance, in model 3 lung volume. `inertance`
    (mbar·s²/L) is taken out first. The thesis fits filtered waveforms; fitting their impedance is the same least
    squares at one frequency, and gives each setting the weight that its precision deserves.
    """
    if model not in (1, 2, 3) or _pressures(settings) < _FEWEST_PRESSURES:
        raise PvinetError(f"Choose model 1, 2 or 3, and give settings at {_FEWEST_PRESSURES} mean pressures or more.")
    if not (_elastance(settings, inertance) > 0).all():
        raise PvinetError("The models need a negative reactance at every setting. Give the tube's inertance.")
    table = settings[["start_s", "mean_pressure_mbar", "amplitude_mbar"]].reset_index(drop=True)
    table.insert(0, "model", model)

    def add(name: str, unit: str, value: Floats, low: Floats, high: Floats) -> None:
        table[f"{name}_{unit}"], table[f"{name}_low_{unit}"], table[f"{name}_high_{unit}"] = value, low, high

    resistance = _fit_resistance(settings, model)
    scale = max(resistance.chi2 / max(len(settings) - len(resistance.parameters), 1), 1)
    add("resistance", "mbar_s_per_l", resistance.curves[0], *(bound[0] for bound in _envelope([resistance], scale)))

    profile = _profile_volume(settings, model, inertance)
    best, freedom = min(profile, key=lambda fit: fit.chi2), max(len(settings) - len(profile[0].parameters) - 1, 1)
    scale = max(best.chi2 / freedom, 1)
    low, high = _envelope(profile, scale)
    add("compliance", "ml_per_mbar", 1000 / best.curves[0], 1000 / high[0], 1000 / np.maximum(low[0], 1e-9))
    # The truth can lie anywhere up to the first volume that was tried and ruled out.
    spacing = np.log(_volumes_tried(settings, inertance)[1] / _SMALLEST_LUNG_ML)
    # Volume is fitted as its logarithm; the cap only keeps an endless interval a number.
    volume = np.exp(np.minimum([best.curves[1], low[1] - spacing, high[1] + spacing], 20))
    verdict = _verdict(profile, scale, freedom, volume)
    if verdict:
        volume[:] = np.nan
    gas = (volume + np.exp(best.curves[2]) - np.exp(best.curves[1])) / DRY_GAS_MBAR
    total = table.filter(like="compliance").to_numpy().T
    add("lung_volume", "ml", *volume)
    add("gas_compliance", "ml_per_mbar", *gas)
    add("tissue_compliance", "ml_per_mbar", *np.maximum(total - gas[[0, 2, 1]], 0))
    return table.assign(lung_volume_status=f"not identifiable: {verdict}" if verdict else "identified")


def _pressures(settings: pd.DataFrame) -> int:
    """How many clearly different mean pressures there are."""
    count, last = 0, -np.inf
    for pressure in np.sort(settings["mean_pressure_mbar"]):
        if pressure - last >= _DISTINCT_MBAR:
            count, last = count + 1, pressure
    return count


def _rising_limb(settings: pd.DataFrame) -> pd.DataFrame:
    """Leave out what follows a higher pressure at a like amplitude: lungs hold more gas on the way down."""
    pressure, size = settings["mean_pressure_mbar"].to_numpy(), np.log(settings["amplitude_mbar"].to_numpy())
    after_higher = (pressure[None] > pressure[:, None] + _DISTINCT_MBAR) & (np.abs(size[None] - size[:, None]) < 0.15)
    falling = np.tril(after_higher, -1).any(axis=1) & (np.arange(len(pressure)) > pressure.argmax())
    return settings[~falling & (pressure > 0)] if (pressure > 0).any() else settings[:1]


def _elastance(settings: pd.DataFrame, inertance: float) -> Floats:
    angular = 2 * np.pi * settings["frequency_hz"].to_numpy()
    return angular * (angular * inertance - settings["reactance_mbar_s_per_l"].to_numpy())


def _fit(curves: Callable[[Floats], Floats], measured: Floats, error: Floats, starts: list, bounds: tuple) -> _Fit:
    """Fit the first of the curves from several starts, and carry the parameters' errors over to all of them."""

    def misfit(parameters: Floats) -> Floats:
        return (curves(parameters)[0] - measured) / error

    tries = (optimize.least_squares(misfit, np.clip(s, *bounds), bounds=bounds, ftol=1e-4, max_nfev=40) for s in starts)
    best = min(tries, key=lambda result: result.cost)
    values = curves(best.x)
    slopes = optimize.approx_fprime(best.x, lambda parameters: curves(parameters).ravel())
    # A parameter that the data leave free is still held by its bounds.
    information = best.jac.T @ best.jac + np.diag((4 / np.subtract(*bounds)) ** 2)
    variances = np.einsum("ij,jk,ik->i", slopes, np.linalg.pinv(information, hermitian=True), slopes)
    return _Fit(2 * best.cost, best.x, values, np.sqrt(np.abs(variances)).reshape(values.shape))


def _fit_resistance(settings: pd.DataFrame, model: int) -> _Fit:
    """R = r0 + r2 / P, and in models 2 and 3 also + r1 (ΔP / max ΔP) P^α; P is scaled so that the r's are alike."""
    pressure = (settings["mean_pressure_mbar"] / settings["mean_pressure_mbar"].mean()).to_numpy()
    size = (settings["amplitude_mbar"] / settings["amplitude_mbar"].max()).to_numpy()
    measured = settings["resistance_mbar_s_per_l"].to_numpy()

    def curves(r: Floats) -> Floats:
        return (r[0] + r[1] / pressure + (r[2] * size * pressure ** r[3] if model > 1 else 0))[None]

    count, most = 2 if model == 1 else 4, 20 * np.abs(measured).max()
    starts = [[measured.mean(), 0, sign, power][:count] for sign, power in ((1, 1), (1, -1), (-1, 0))]
    bounds = ([0, -most, -most, -6][:count], [most, most, most, 6][:count])
    return _fit(curves, measured, settings["impedance_error_mbar_s_per_l"].to_numpy(), starts, bounds)


def _volumes_tried(settings: pd.DataFrame, inertance: float) -> Floats:
    """Up to the lung that is all gas compliance and no tissue."""
    largest_ml = DRY_GAS_MBAR * 1000 / _elastance(settings, inertance)[settings["mean_pressure_mbar"].argmin()]
    return np.geomspace(_SMALLEST_LUNG_ML, max(0.95 * largest_ml, 2 * _SMALLEST_LUNG_ML), _VOLUMES_TRIED)


def _profile_volume(settings: pd.DataFrame, model: int, inertance: float) -> list[_Fit]:
    """The best fit for each volume at the lowest pressure. Curves: elastance, log lung volume, log alveolar volume."""
    pressure, stroke_ml = settings["mean_pressure_mbar"].to_numpy(), settings["vthf_ml"].to_numpy()
    height = (pressure - pressure.min()) / np.ptp(pressure)
    size = (settings["amplitude_mbar"] / settings["amplitude_mbar"].max()).to_numpy()
    measured = _elastance(settings, inertance)
    error = 2 * np.pi * (settings["frequency_hz"] * settings["impedance_error_mbar_s_per_l"]).to_numpy()

    def fit_at(v0: float, warm: list[Floats]) -> _Fit:
        # Tissue takes nearly all of a stroke, so elastance hangs on the small share that goes to gas. Scaling the
        # parameters by that share keeps them near 1 at every volume.
        unit = v0 * measured[pressure.argmin()] / 1000 / DRY_GAS_MBAR

        def curves(x: Floats) -> Floats:
            volume = v0 * (1 + unit * x[1] * height ** np.exp(x[2])) * (size ** (unit * x[3]) if model == 3 else 1)
            tissue_share = np.clip((1 - unit * x[0]) * v0 / volume, 1e-9, 1 - 1e-9)
            alveolar = volume + tissue_share * stroke_ml / 2
            tissue_to_gas = tissue_share / (1 - tissue_share) * (size ** x[3] if model == 2 else 1)
            return np.array([1000 * DRY_GAS_MBAR / alveolar / (1 + tissue_to_gas), np.log(volume), np.log(alveolar)])

        count = 3 if model == 1 else 4
        bounds = ([-3, 0, -2.5, -3][:count], [1 / unit, 5 / unit, 2.5, 3][:count])
        # Elastance first rises with volume and then falls, so a slight and a large growth can both fit.
        starts = [*warm, [1, 0.3, 0, 0][:count]] + ([[1, 1.5 / unit, 0, 0][:count]] if unit > 0.2 else [])
        return _fit(curves, measured, error, starts, bounds)

    return _scan(fit_at, _volumes_tried(settings, inertance))


def _scan(fit_at: Callable[[float, list[Floats]], _Fit], volumes: Floats) -> list[_Fit]:
    """Fits in order of volume: at each given one, and at the bottom of each dip, which can be narrower than a step."""
    fits: dict[float, _Fit] = {}

    def chi2_at(v0: float) -> float:
        nearest = sorted(fits, key=lambda tried: abs(tried - v0))[:1]
        fits[v0] = fit_at(v0, [fits[tried].parameters for tried in nearest])
        return fits[v0].chi2

    for dip in signal.find_peaks([-chi2_at(v0) for v0 in volumes], prominence=1)[0]:
        optimize.minimize_scalar(chi2_at, bounds=volumes[[dip - 1, dip + 1]], options={"xatol": 0.002 * volumes[dip]})
    return [fits[v0] for v0 in sorted(fits)]


def _envelope(fits: list[_Fit], scale: float) -> tuple[Floats, Floats]:
    """The 95% bounds of each curve over all the fits that the data allow; `scale` widens them for a poor fit."""
    limit = min(fit.chi2 for fit in fits) + _CHI2_95 * scale
    allowed = [(fit.curves, np.sqrt(limit - fit.chi2) * fit.errors) for fit in fits if fit.chi2 <= limit]
    return np.min([mid - half for mid, half in allowed], axis=0), np.max([mid + half for mid, half in allowed], axis=0)


def _verdict(profile: list[_Fit], scale: float, freedom: int, volume: Floats) -> str:
    """Why lung volume is not identifiable; empty if it is."""
    least = min(fit.chi2 for fit in profile)
    at_an_end = min(profile[0].chi2, profile[-1].chi2) <= least + _CHI2_95 * scale
    if stats.chi2.sf(least, freedom) < _MISFIT_CHANCE:
        return "the model does not fit these data"
    if at_an_end or (volume[2] > _WIDEST_INTERVAL * volume[1]).any():
        return "very different volumes fit equally well"
    return ""
