import numpy as np
import pandas as pd
import pytest

from pvinet.physiology.hfov import measure_hfov
from pvinet.physiology.lung_models import fit_lung_model, fit_lung_models
from pvinet.recording import Recording
from tests.physiology.signals import protocol, stiff_lung


def settings_of(infant):
    return measure_hfov(Recording.from_arrays(infant.pressure, infant.flow))[1]


def covers(fit, volume):
    return ((fit["lung_volume_low_ml"] <= volume) & (volume <= fit["lung_volume_high_ml"])).all()


@pytest.mark.parametrize(("model", "name"), [(1, "6"), (2, "2"), (3, "9")])
def test_models_recover_an_infant_of_table_c4(model, name):
    infant = protocol(model, name, model)
    fit = fit_lung_model(settings_of(infant), model)
    np.testing.assert_allclose(fit["resistance_mbar_s_per_l"], infant.resistance, rtol=0.03)
    np.testing.assert_allclose(fit["compliance_ml_per_mbar"], infant.compliance, rtol=0.03)
    if fit["lung_volume_status"][0] == "identified":
        assert covers(fit, infant.volume)
    else:
        assert fit["lung_volume_status"][0].startswith("not identifiable")
        assert fit.filter(regex="^(lung_volume.*ml|gas|tissue)").isna().all(axis=None)


def test_a_volume_that_the_data_do_fix_is_found():
    settings, volume = stiff_lung(3, 3)
    fit = fit_lung_model(settings, 3)
    assert covers(fit, volume)
    np.testing.assert_allclose(fit["gas_compliance_ml_per_mbar"], volume / 950, rtol=0.15)
    parts = fit["gas_compliance_ml_per_mbar"] + fit["tissue_compliance_ml_per_mbar"]
    np.testing.assert_allclose(parts, fit["compliance_ml_per_mbar"])


def test_data_that_no_model_describes_give_no_volume():
    settings, _ = stiff_lung(2, 2)
    settings.loc[3:5, "reactance_mbar_s_per_l"] *= 0.5
    assert fit_lung_model(settings, 2)["lung_volume_status"][0] == "not identifiable: the model does not fit these data"


def test_the_falling_limb_is_left_out_and_inertance_taken_off():
    infant = protocol(0, "1", 1)
    rising = settings_of(infant)
    falling = rising[2::-1].assign(start_s=[40, 50, 60], reactance_mbar_s_per_l=-20)
    settings = pd.concat([rising, falling], ignore_index=True)
    settings["reactance_mbar_s_per_l"] += 2 * np.pi * 10 * 0.2
    fit, _ = fit_lung_models(settings, inertance=0.2)
    np.testing.assert_allclose(fit["compliance_ml_per_mbar"], infant.compliance, rtol=0.03)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"mean_pressure_mbar": 9.0}, "4 rising mean pressures"),
        ({"start_s": np.arange(12) * 1000}, "over an hour"),
        ({"frequency_hz": np.linspace(8, 12, 12)}, "one frequency"),
        ({"reactance_mbar_s_per_l": 5.0}, "--inertance"),
    ],
)
def test_unsuitable_settings_say_what_they_lack(change, reason):
    fit, lacking = fit_lung_models(stiff_lung(0, 2)[0].assign(**change))
    assert fit is None
    assert reason in lacking
