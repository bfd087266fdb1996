"""Speed and memory of whole processes, beside Ventiliser."""

import json
import logging
import math
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from subprocess import CalledProcessError
from typing import NamedTuple

import psutil

from pvinet.errors import PvinetError
from pvinet.evaluation.markdown import MISSING, number, percent, table
from pvinet.io.writing.results import SUMMARY_FILE
from pvinet.options import ScoreOptions
from pvinet.pipeline.cnn.model import load_model
from training.benchmark import accuracy, long_recording, peer
from training.benchmark.cases import CNN, RULES
from training.benchmark.section import Section, Settings
from training.benchmark.stages import STAGES, stage_shares
from training.benchmark.stopwatch import Timing, timed
from training.benchmark.targets import Target, at_least, at_most, figure_of, targets_table

_INT8 = "CNN in int8"
_DAYS = 10
# The allocator's peak varies by this much from run to run.
_SAME_MEMORY = 1.1
_UNMEASURED = Timing(math.nan, math.nan)

_VENTILISER = f"""
import sys, atpbar
from ventiliser.GeneralPipeline import GeneralPipeline
atpbar.disable()
pipeline = GeneralPipeline()
pipeline.configure(peep={long_recording.PEEP_MBAR})
pipeline.load_data(sys.argv[1], [0, 4, 5])
pipeline.process()
"""


class _Sizes(NamedTuple):
    day_s: float
    simulated_s: float
    repeats: int
    int8_patients: int


_FULL, _QUICK = _Sizes(86_400, 3 * 3600, 3, 200), _Sizes(60, 60, 1, 2)

_METHOD = """\
One day is a Dräger fast file of {rows:,.0f} rows and {megabytes:,.0f} MB with {breaths:,} breaths, made of \
{hours:.2g} simulated hours repeated. Each figure is of a whole process, from start to tables on disk: wall time, and \
peak resident memory. pvinet's figures for a day or less are the median of {repeats} runs. Ventiliser ran once, with \
its default pipeline, which also writes the state of every sample. Just before the run, other work took {busy:.0f}% \
of the machine's processors."""


class _Runner:
    """Times pvinet's commands. Unless quick, they share a cache of compiled code that starts empty."""

    def __init__(self, settings: Settings, sizes: _Sizes) -> None:
        self.out, self._repeats = settings.scratch / "out", sizes.repeats
        self._environment = {} if settings.quick else {"NUMBA_CACHE_DIR": str(settings.scratch / "compiled")}
        self.model = load_model(settings.model).path
        self.int8_model = _quantise(self.model, settings.scratch / "int8.onnx")

    def pvinet(self, arguments: Sequence[str | Path], once: bool = False) -> Timing:
        command = [sys.executable, "-m", "pvinet", *arguments]
        try:
            timings = sorted(timed(command, self._environment) for _ in range(1 if once else self._repeats))
        except CalledProcessError as error:
            raise PvinetError(f"`pvinet {arguments[0]}` failed in the benchmark: {error.stderr[-500:]}") from error
        return timings[len(timings) // 2]

    def score(self, path: Path, name: str, once: bool = False) -> Timing:
        model = str(self.int8_model if name == _INT8 else self.model)
        choice = ("--detector", "rules") if name == RULES else ("--model", model)
        return self.pvinet(["score", path, "--out", self.out, *choice], once)

    def breaths(self) -> int:
        """In the recording that was scored last."""
        return int(json.loads((self.out / SUMMARY_FILE).read_bytes())["breaths"])


def run(settings: Settings) -> Section:
    """Time start-up, a day and ten days. The files take about 7 GB of scratch space."""
    if sys.platform == "win32":
        raise PvinetError("The speed part measures memory as Linux and macOS do. Choose other parts with --part.")
    sizes = _QUICK if settings.quick else _FULL
    busy = psutil.cpu_percent(interval=min(2, sizes.day_s / 600))
    runner, signals = _Runner(settings, sizes), long_recording.simulated_signals(sizes.simulated_s)
    minute, hours, day = (settings.scratch / name / long_recording.FILE_NAME for name in ("minute", "hours", "day"))
    for path, duration_s in ((minute, 60), (hours, sizes.simulated_s), (day, sizes.day_s)):
        long_recording.append_rows(path, signals, 0, duration_s)
    megabytes = day.stat().st_size / 1e6
    if shutil.disk_usage(day).free < 1.25e6 * _DAYS * megabytes:
        raise PvinetError(f"The speed part needs {_DAYS * megabytes / 800:.0f} GB of scratch space. Set TMPDIR.")

    start_up = _start_up(runner, minute, hours)
    one_day, breaths = {}, {}
    for name in (RULES, CNN, _INT8):
        one_day[name], breaths[name] = runner.score(day, name), runner.breaths()
    one_day[peer.NAME], peer_note = _time_ventiliser(day)
    long_recording.append_rows(day, signals, sizes.day_s, _DAYS * sizes.day_s)
    ten_days = {name: runner.score(day, name, once=True) for name in (RULES, CNN)}
    shutil.rmtree(day.parent)
    options = {RULES: ScoreOptions("rules"), CNN: ScoreOptions(model=str(runner.model))}
    shares = {name: stage_shares(hours, own, runner.out) for name, own in options.items()}
    int8_text, int8_metrics = _int8_cost(runner, sizes.int8_patients)

    facts = {"rows": 100 * sizes.day_s, "hours": sizes.simulated_s / 3600, "repeats": sizes.repeats}
    parts = [
        _METHOD.format(megabytes=megabytes, breaths=breaths[CNN], busy=busy, **facts) + peer_note,
        "### Targets",
        targets_table(_targets(one_day, ten_days, start_up)),
        "### One day and ten",
        _days_table(one_day, ten_days, breaths),
        "### Start-up",
        table(("Command", "Time (s)"), [(title, number(wall_s, 2)) for title, wall_s in start_up.values()]),
        "### Share of each stage",
        "With the stages run one after the other, and without start-up. `pvinet score` reads while it scores.",
        table(("Stage", *shares), [(stage, *(percent(own[stage], 0) for own in shares.values())) for stage in STAGES]),
        "### int8",
        int8_text,
    ]
    metrics = {f"{key}_s": wall_s for key, (_, wall_s) in start_up.items()} | int8_metrics
    for length, timings in (("day", one_day), ("ten_days", ten_days)):
        for name, timing in timings.items():
            metrics |= {f"{length}/{name.replace(' ', '_')}/{key}": value for key, value in timing._asdict().items()}
    return Section("Speed", "\n\n".join(parts), metrics)


def _start_up(runner: _Runner, minute: Path, hours: Path) -> dict[str, tuple[str, float]]:
    """In this order: the first runs find no compiled code, and the last leave it for the days."""
    timings = {
        "help": ("`pvinet --help`", runner.pvinet(["--help"])),
        "first_minute": ("One minute, CNN, with nothing compiled yet", runner.score(minute, CNN, once=True)),
        "minute": ("One minute, CNN", runner.score(minute, CNN)),
        "minute_rules": ("One minute, rules", runner.score(minute, RULES)),
        "compiling": ("The first long recording, which compiles, CNN", runner.score(hours, CNN, once=True)),
        "compiling_rules": ("The first long recording after that, rules", runner.score(hours, RULES, once=True)),
    }
    return {key: (title, timing.wall_s) for key, (title, timing) in timings.items()}


def _time_ventiliser(day: Path) -> tuple[Timing, str]:
    if not peer.is_installed():
        return _UNMEASURED, f" {peer.ABSENT}"
    try:
        return timed([sys.executable, "-c", _VENTILISER, day]), ""
    except CalledProcessError as error:
        return (
            _UNMEASURED,
            f" Ventiliser failed on this file: `{(error.stderr.strip().splitlines() or ['killed'])[-1]}`.",
        )


def _quantise(model: Path, out: Path) -> Path:
    from onnxruntime.quantization import QuantType, quantize_dynamic

    logging.disable(logging.WARNING)  # it advises a step that only models with convolutions need
    try:
        # It writes a file beside its input, which may be a folder of the installation.
        quantize_dynamic(shutil.copy(model, out.with_name("float.onnx")), out, weight_type=QuantType.QInt8)
    finally:
        logging.disable(logging.NOTSET)
    return out


def _int8_cost(runner: _Runner, patients: int) -> tuple[str, dict[str, float]]:
    f1 = {}
    for name, model in (("float32", runner.model), ("int8", runner.int8_model)):
        evaluation = accuracy.measure("neonatal", patients, CNN, str(model))
        f1[name] = (figure_of(evaluation, "inflation"), figure_of(evaluation, "effort"), evaluation.mean_f1()[0])
    method = (
        f"The same network after onnxruntime's dynamic quantisation, on {patients} simulated infants; its time is in "
        "the table of days. Its scales depend on each piece of signal, so results would also vary with chunk size."
    )
    rows = [(name, *(number(value, 4) for value in values)) for name, values in f1.items()]
    scores = table(("Weights", "Inflation F1", "Effort F1", "Mean interaction F1"), rows)
    return f"{method}\n\n{scores}", {"int8_mean_f1_cost": f1["float32"][2] - f1["int8"][2]}


def _targets(
    one_day: dict[str, Timing], ten_days: dict[str, Timing], start_up: dict[str, tuple[str, float]]
) -> list[Target]:
    targets = []
    for name, times in ((RULES, 30), (CNN, 12)):
        day, days = one_day[name], ten_days[name]
        targets += [
            at_least(f"{name}: times as fast as Ventiliser", one_day[peer.NAME].wall_s / day.wall_s, times, 1),
            at_most(f"{name}: memory for a day (MB)", day.peak_mb, 500, 0),
            at_most(f"{name}: time of ten days over one", days.wall_s / day.wall_s, 11, 1),
            at_most(f"{name}: memory of ten days over one", days.peak_mb / day.peak_mb, _SAME_MEMORY, 2),
        ]
    goals_s = {"help": 0.3, "first_minute": 1.5, "minute": 1.5, "minute_rules": 1.5}
    return targets + [at_most(f"{start_up[key][0]} (s)", start_up[key][1], goal, 2) for key, goal in goals_s.items()]


def _days_table(one_day: dict[str, Timing], ten_days: dict[str, Timing], breaths: dict[str, int]) -> str:
    rows = []
    for name, day in one_day.items():
        days = ten_days.get(name, _UNMEASURED)
        per_s = number(breaths[name] / day.wall_s, 0) if name in breaths else MISSING
        rows.append(
            (
                name,
                number(day.wall_s, 1),
                number(day.peak_mb, 0),
                per_s,
                number(days.wall_s, 1),
                number(days.peak_mb, 0),
            )
        )
    return table(("Method", "Day (s)", "Day (MB)", "Breaths per second", "Ten days (s)", "Ten days (MB)"), rows)
