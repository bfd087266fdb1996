"""Print the accuracy figures of the manual, on seeds that no test uses: python -m tests.physiology.accuracy"""

import numpy as np

from pvinet.physiology import emg_envelope, find_efforts, fot, variability
from pvinet.physiology.hfov import measure_hfov
from pvinet.physiology.lung_models import fit_lung_model
from pvinet.recording import Recording
from tests.physiology import signals

FIRST_SEED = 1000


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


def recording(made):
    return Recording.from_arrays(made.pressure, made.flow)


def known_loads():
    columns = ["resistance_mbar_s_per_l", "reactance_mbar_s_per_l", "vthf_ml", "amplitude_mbar"]
    for shape in signals.SHAPES:
        for name in ("RC", "RIC"):
            errors, of_impedance = [], []
            for seed in seeds(110):
                rng = np.random.default_rng(seed)
                lung = rng.uniform(40, 150), rng.uniform(0.2, 1), rng.uniform(0.02, 0.15) * (name == "RIC")
                load = signals.oscillated_load(
                    seed, 5 + seed % 11, shape, *lung, amplitude=rng.uniform(10, 30), breathing_mbar=3
                )
                found = measure_hfov(recording(load))[0][columns].to_numpy()
                truth = np.array([load.resistance, load.reactance, load.volume_ml, load.amplitude])
                errors.extend(100 * np.abs(found / truth - 1))
                of_impedance.extend(100 * np.abs(found[:, 1] - truth[1]) / np.hypot(*truth[:2]))
            print(
                f"{name}, {shape}: {len(errors)} windows; R, X, volume, amplitude within 5%:",
                (100 * np.mean(np.array(errors) <= 5, axis=0)).round(1),
                f"worst % {np.max(errors, axis=0).round(1)}; worst X as % of |Z| {max(of_impedance):.1f}",
            )


def lung_models():
    def volume_verdict(fit, volume):
        inside = (fit["lung_volume_low_ml"] <= volume) & (volume <= fit["lung_volume_high_ml"])
        return "unidentifiable" if fit["lung_volume_ml"].isna().all() else "covered" if inside.all() else "missed"

    for model in (1, 2, 3):
        errors, verdicts = [], []
        for seed, name in zip(seeds(27), 3 * list(signals.TABLE_C4), strict=True):
            infant = signals.protocol(seed, name, model)
            fit = fit_lung_model(measure_hfov(recording(infant))[1], model)
            found = fit[["resistance_mbar_s_per_l", "compliance_ml_per_mbar"]].to_numpy().T
            errors.append(100 * np.abs(found / [infant.resistance, infant.compliance] - 1).max(axis=1))
            verdicts.append(volume_verdict(fit, infant.volume))
        print(f"Model {model}: worst R, C % {np.max(errors, axis=0).round(1)}", np.unique_counts(verdicts))
    lungs = [(*signals.stiff_lung(seed, 2 + seed % 2), 2 + seed % 2) for seed in seeds(40)]
    print("Stiff lungs:", np.unique_counts([volume_verdict(fit_lung_model(s, m), volume) for s, volume, m in lungs]))


def manoeuvres():
    for how in ({}, {"support": "cpap"}, {"bursts": True}, {"frequency_hz": 5}):
        misses = []
        for seed in seeds(20):
            truth = signals.manoeuvre(seed, **how)
            windows = fot.measure_fot(recording(truth), fot.find_forcing(recording(truth)))
            best = fot.mark_best(fot.find_steps(windows)).query("best == 1")["pressure_mbar"]
            misses.append(round(best.item() - truth.best))
        print(f"Manoeuvre {how}: error of the best pressure in mbar", np.unique_counts(misses))


def efforts():
    for how in ({}, {"by": "rms"}, {"heart_ratio": 20}, {"rate_hz": 500}, {"rate_hz": 200}):
        made = [signals.diaphragm_emg(seed, **how) for seed in seeds(30)]
        f1 = [signals.onset_f1(m.start_s, find_efforts(emg_envelope(m.raw, m.rate_hz))["start_s"]) for m in made]
        print(f"EMG {how}: F1 mean {np.mean(f1):.3f}, worst {min(f1):.3f}")


def scaling():
    for count in (300, 20_000):
        noises = [np.random.default_rng(seed).normal(size=count) for seed in seeds(50)]
        alphas = np.array([[variability.dfa(noise), variability.dfa(noise.cumsum())] for noise in noises])
        width = np.mean([variability.multifractal_width(noise) for noise in noises])
        print(
            f"DFA of {count}: white, Brownian {alphas.mean(0).round(3)} ± {alphas.std(0).round(3)}; width {width:.2f}"
        )


if __name__ == "__main__":
    for measure in (known_loads, lung_models, manoeuvres, efforts, scaling):
        measure()
