import edfio
import numpy as np
import pandas as pd
import pytest

from tests.physiology import signals


@pytest.fixture(autouse=True)
def unarranged_plots(monkeypatch):
    """Laying a figure out takes longer than all that is tested here. It is still drawn and saved."""
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda engine, figure: None)


def write(path, made):
    columns = {"time [s]": np.arange(len(made.flow)) / 100, "pressure [mbar]": made.pressure, "flow [L/min]": made.flow}
    pd.DataFrame(columns).round(3).to_csv(path, index=False)
    return path


def test_hfov_writes_windows_settings_and_models(cli, tmp_path):
    infant = signals.protocol(0, "1", 1, seconds=6)
    recording, out = write(tmp_path / "cost $x^{$.csv", infant), tmp_path / "out"
    done = cli("hfov", recording, "--out", out, "--weight", 0.8)
    assert "lung volume not identifiable" in done.stdout
    table = pd.read_csv(out / "hfov.csv")
    assert table["start_s"].tolist() == list(range(0, 24, 2))
    np.testing.assert_allclose(table["dco2_ml2_per_s_per_kg2"], 10 * (table["vthf_ml"] / 0.8) ** 2, rtol=0.01)
    models = pd.read_csv(out / "hfov_models.csv")
    np.testing.assert_allclose(models["compliance_ml_per_mbar"], infant.compliance, rtol=0.03)
    assert (out / "hfov.png").read_bytes().startswith(b"\x89PNG")

    assert "were not fitted" in cli("hfov", recording, "--out", out, "--start", 6, "--end", 12).stdout
    assert len(pd.read_csv(out / "hfov_settings.csv")) == 1
    assert not (out / "hfov_models.csv").exists()


def test_hfov_of_a_draeger_export_is_set_against_its_settings(cli, tmp_path):
    load = signals.oscillated_load(0, 12, "sine 1:2", 70, 0.4, amplitude=20)

    def save(kind, names, rows):
        lines = [f"Time [ms],Date,Time,Rel.Time [s],{names}"]
        lines += [f"{1551349140000 + ms},2019-02-28,10:19:{ms / 1000:06.3f},{ms // 1000},{row}" for ms, row in rows]
        (tmp_path / f"CsvLogBase_2019-02-28_101900.000_{kind}.csv").write_text("\n".join(lines) + "\n")

    waves = [(10 * i, f"{p:.4f},{f:.4f}") for i, (p, f) in enumerate(zip(load.pressure, load.flow, strict=True))]
    save("fast_Unknown", "5001|Paw [mbar],5001|Flow [L/min]", waves)
    settings = [(0, "VThf,VThf,mL,,5"), (0, "Ampl hf max,Ampl,mbar,,30"), (6000, "Ampl hf max,Ampl,mbar,30,20")]
    save("slow_Setting", "Id,Name,Unit,Value Old,Value New", settings)
    assert "40% of the time" in cli("hfov", tmp_path, "--out", tmp_path / "out").stdout
    table = pd.read_csv(tmp_path / "out" / "hfov.csv")
    np.testing.assert_allclose(table["vthf_percent_of_target"], 100 * load.volume_ml / 5, rtol=0.03)
    assert table["time"][1].startswith("2019-02-28T10:19:02.000")


def test_fot_from_waveforms(cli, tmp_path):
    truth = signals.manoeuvre(1, step_s=10, bursts=True)
    done = cli("fot", write(tmp_path / "steps.csv", truth), "--out", tmp_path / "out")
    assert f"Best pressure: {truth.best:.1f} mbar" in done.stdout
    assert len(pd.read_csv(tmp_path / "out" / "fot.csv")) == 11


def test_fot_from_a_table_as_a_european_spreadsheet_saves_it(cli, tmp_path):
    table = tmp_path / "steps.csv"
    table.write_text("CDP (cmH2O);Xrs (cmH2O*s/L)\n8;-50,5\n10;-42\n12;\n14;-36\n12;-31\n10;-31\n8;-45\n")
    assert "(10.0 cmH2O), on the falling limb" in cli("fot", table, "--out", tmp_path).stdout
    steps = pd.read_csv(tmp_path / "fot.csv")
    assert steps["reactance_mbar_s_per_l"][0] == pytest.approx(-50.5 * 0.980665, abs=0.01)
    assert steps["rejected"][2] == "no value"
    before = (tmp_path / "fot.csv").read_bytes()
    assert "would overwrite" in cli("fot", tmp_path / "fot.csv", "--out", tmp_path).stderr
    assert (tmp_path / "fot.csv").read_bytes() == before


def test_emg_beside_pressure_and_flow_makes_an_annotated_set(cli, tmp_path):
    truth, waves = signals.diaphragm_emg(0, seconds=44, apnoea=False), signals.manoeuvre(0, step_s=4)
    channels = [
        ("Paw", waves.pressure, 100, "mbar"),
        ("Flow", waves.flow, 100, "L/min"),
        ("dEMG", truth.raw, 1000, "uV"),
    ]
    edf = edfio.Edf([edfio.EdfSignal(x, hz, label=name, physical_dimension=unit) for name, x, hz, unit in channels])
    edf.write(tmp_path / "infant.edf")
    out = tmp_path / "set"
    assert cli("emg", tmp_path / "infant.edf", "--out", out, "--patient", "=7").returncode == 0
    (row,) = pd.read_csv(out / "manifest.csv").itertuples()
    assert (row.recording, row.patient, row.population, row.labels) == ("../infant.edf", "'=7", "neonatal", "effort")
    annotations = pd.read_csv(out / row.annotations)
    assert list(annotations) == ["start_s", "end_s", "label"]
    assert signals.onset_f1(truth.start_s, annotations.query("label == 'effort'")["start_s"]) >= 0.95
    timing = pd.read_csv(out / "emg_variability.csv", index_col="series").loc["interval_s"]
    assert timing["mean"] == pytest.approx(np.diff(truth.end_s).mean(), rel=0.02)

    (out / "manifest.csv").write_text("recording,annotations\nmine.csv,labels.csv\n")
    assert "another annotated set" in cli("emg", tmp_path / "infant.edf", "--out", out).stderr


def test_emg_alone_and_as_an_envelope(cli, tmp_path):
    time_s = np.arange(2000) / 100
    table = {"time [s]": time_s, "left [uV]": 1 + 9 * np.sin(np.pi * time_s) ** 8, "right [uV]": np.sin(time_s)}
    pd.DataFrame(table).to_csv(tmp_path / "two.csv", index=False)
    command = ("emg", tmp_path / "two.csv", "--out", tmp_path / "out")
    assert "Choose from: 'left', 'right'" in cli(*command).stderr
    assert "--envelope" in cli(*command, "--channel", "left").stderr
    assert cli(*command, "--channel", "Left [uV]", "--envelope").stdout.startswith("20 efforts")
    assert not (tmp_path / "out" / "manifest.csv").exists()


def test_variability_of_a_column(cli, tmp_path):
    duration = np.random.default_rng(0).normal(1, 0.1, 400).round(2)
    breaths = pd.DataFrame({"start_s": duration.cumsum() - duration, "end_s": duration.cumsum(), "kind": "backup"})
    breaths.to_csv(tmp_path / "breaths.csv", index=False)
    command = ("variability", tmp_path / "breaths.csv", "--column")
    assert cli(*command, "duration_s", "--out", tmp_path).returncode == 0
    figures = pd.read_csv(tmp_path / "variability.csv").iloc[0]
    assert figures["sd1"] == pytest.approx(np.diff(duration).std(ddof=1) / np.sqrt(2), rel=1e-3)
    assert "line 2: 'backup' in column 'kind' is not a number" in cli(*command, "kind").stderr
    assert "Choose from: 'start_s'" in cli(*command, "vte").stderr


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["hfov"], "use `pvinet score`"),
        (["hfov", "--window", "0"], "from 1 to 60"),
        (["hfov", "--weight", "800"], "Give it in kg"),
        (["hfov", "--start", "9", "--end", "3"], "--end must be the later"),
        (["fot"], "No steady oscillation at 5-20 Hz"),
        (["fot", "--frequency", "0"], "Give it in Hz"),
        (["emg"], "--channel"),
    ],
)
def test_what_cannot_be_analysed_says_why_and_writes_nothing(cli, tmp_path, arguments, remedy):
    breathing = signals.oscillated_load(0, 1, "square 1:2", 70, 0.6, amplitude=12)
    done = cli(arguments[0], write(tmp_path / "a.csv", breathing), "--out", tmp_path / "out", *arguments[1:])
    assert done.returncode == 2
    assert remedy in done.stderr
    assert not (tmp_path / "out").exists()


def test_variability_leaves_out_the_artefact_of_a_breath_table(cli, tmp_path):
    rows = [f"{index},backup,{int(volume == 90)},{volume}" for index, volume in enumerate([4, 5, 90, 6, 5])]
    (tmp_path / "breaths.csv").write_text("\n".join(["start_s,kind,artefact,vte_ml", *rows]))
    done = cli("variability", tmp_path / "breaths.csv", "--column", "vte_ml")
    assert done.stdout.split()[:4] == ["count", "4", "mean", "5"]
