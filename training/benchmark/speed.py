"""Speed and memory of whole processes, beside Ventiliser."""

import json
import math
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from subprocess import CalledProcessError
from tempfile import mkdtemp
from typing import NamedTuple

import psutil

from pvinet.errors import PvinetError
from pvinet.evaluation.markdown import number, percent, table
from pvinet.io.writing.results import SUMMARY_FILE
from pvinet.options import ScoreOptions
from pvinet.pipeline import precompile
from pvinet.pipeline.cnn.model import load_model
from training.benchmark import long_recording, peer
from training.benchmark.cases import CNN, RULES
from training.benchmark.section import Section, Settings
from training.benchmark.stages import STAGES, stage_shares
from training.benchmark.stopwatch import Timing, timed
from training.benchmark.targets import Target, at_least, at_most, targets_table

_FIRST, _FLOAT = "CNN, first run", "CNN in float32"
_MINUTE, _TEN_MINUTES, _HOUR, _DAY, _DAYS = "minute", "ten_minutes", "hour", "day", "three_days"
_TITLES = {_MINUTE: "1 minute", _TEN_MINUTES: "10 minutes", _HOUR: "1 hour", _DAY: "1 day", _DAYS: "3 days"}
_SHORT = (_MINUTE, _TEN_MINUTES, _HOUR)
# The allocator's peak varies by this much from run to run.
_SAME_MEMORY = 1.1
_UNMEASURED = Timing(math.nan, math.nan)
# Compiling in the background begins as a command ends, so it would slow only the next one. And pip gives a package
# its bytecode, which a checkout has to be allowed to write.
_AS_INSTALLED = {precompile.SWITCH: "0", "PYTHONDONTWRITEBYTECODE": ""}

_VENTILISER = f"""
import sys, atpbar
from ventiliser.GeneralPipeline import GeneralPipeline
atpbar.disable()
pipeline = GeneralPipeline()
pipeline.configure(peep={long_recording.PEEP_MBAR})
pipeline.load_data(sys.argv[1], [0, 4, 5])
pipeline.process(log=False, output_files=False)
"""

# By length and method.
_Timings = dict[tuple[str, str], Timing]


class _Sizes(NamedTuple):
    seconds: dict[str, float]
    simulated_s: float
    repeats: int


_FULL = _Sizes(dict(zip(_TITLES, (60, 600, 3600, 86_400, 3 * 86_400), strict=True)), 3 * 3600, 3)
_QUICK = _Sizes(dict(zip(_TITLES, (10, 15, 20, 30, 90), strict=True)), 30, 1)

_METHOD = """\
One day is a Dräger fast file of {rows:,.0f} rows and {megabytes:,.0f} MB with {breaths:,} breaths, made of \
{hours:.2g} simulated hours repeated; the shorter files are its beginning. Each figure is of a whole process: wall \
time, and peak resident memory. pvinet writes all its tables. Ventiliser runs its default pipeline and writes nothing \
(`output_files=False`). Runs of under {once_s} s are the median of {repeats}. A first run finds no compiled code, as \
[after installing](guide/scoring.md#the-first-run); the others find all of it. Just before the run, other work took \
{busy:.0f}% of the machine's processors."""
_ONCE_S = 8


class _Runner:
    """Times processes. Unless quick, pvinet's share a cache of compiled code that starts empty."""

    def __init__(self, settings: Settings, repeats: int) -> None:
        self._scratch, self._repeats, self.out = settings.scratch, repeats, settings.scratch / "out"
        self._cache = {} if settings.quick else {"NUMBA_CACHE_DIR": str(settings.scratch / "compiled")}
        self.model = load_model(settings.model).path
        self.peer_note = "" if peer.is_installed() else f" {peer.ABSENT}"

    def python(self, arguments: Sequence[str | Path], first: bool = False, **variables: str) -> Timing:
        timings: list[Timing] = []
        while not timings or (len(timings) < self._repeats and timings[0].wall_s < _ONCE_S):
            cache = {"NUMBA_CACHE_DIR": mkdtemp(dir=self._scratch)} if first else self._cache
            timings.append(timed([sys.executable, *arguments], {**_AS_INSTALLED, **cache, **variables}))
        return sorted(timings)[len(timings) // 2]

    def score(self, path: Path, name: str) -> Timing:
        if name == peer.NAME:
            return self._ventiliser(path)
        choice = ("--detector", "rules") if name == RULES else ("--model", str(self.model))
        variables = {"PVINET_ARITHMETIC": "float32"} if name == _FLOAT else {}
        try:
            return self.python(["-m", "pvinet", "score", path, "--out", self.out, *choice], name == _FIRST, **variables)
        except CalledProcessError as error:
            raise PvinetError(f"`pvinet score` failed in the benchmark: {error.stderr[-500:]}") from error

    def breaths(self) -> int:
        """In the recording that was scored last."""
        return int(json.loads((self.out / SUMMARY_FILE).read_bytes())["breaths"])

    def _ventiliser(self, path: Path) -> Timing:
        try:
            return self.python(["-c", _VENTILISER, path]) if peer.is_installed() else _UNMEASURED
        except CalledProcessError as error:
            self.peer_note = f" Ventiliser failed: `{(error.stderr.strip().splitlines() or ['killed'])[-1]}`."
            return _UNMEASURED


def run(settings: Settings) -> Section:
    """Time recordings from a minute to three days. The files take about 2 GB of scratch space."""
    if sys.platform == "win32":
        raise PvinetError("The speed part measures memory as Linux and macOS do. Choose other parts with --part.")
    sizes = _QUICK if settings.quick else _FULL
    if not settings.quick and shutil.disk_usage(settings.scratch).free < 2.5e9:
        raise PvinetError("The speed part needs 2.5 GB of scratch space. Set TMPDIR.")
    busy = psutil.cpu_percent(interval=0.1 if settings.quick else 1)
    runner, signals = _Runner(settings, sizes.repeats), long_recording.simulated_signals(sizes.simulated_s)
    paths = {length: settings.scratch / length / long_recording.FILE_NAME for length in (*_SHORT, _DAY)}
    for length, path in paths.items():
        long_recording.append_rows(path, signals, 0, sizes.seconds[length])
    megabytes = paths[_DAY].stat().st_size / 1e6

    others = {
        "baseline": ("The baseline: Python imports pandas", runner.python(["-c", "import pandas"])),
        "help": ("`pvinet --help`", runner.python(["-m", "pvinet", "--help"])),
        "compiling": ("Compiling every kernel, once", runner.python(["-m", precompile.__name__])),
    }
    timings: _Timings = {}
    for length, path in paths.items():
        for name in (peer.NAME, _FLOAT if length == _DAY else _FIRST, RULES, CNN):
            timings[length, name] = runner.score(path, name)
    breaths = runner.breaths()
    long_recording.append_rows(paths[_DAY], signals, sizes.seconds[_DAY], sizes.seconds[_DAYS])
    timings |= {(_DAYS, name): runner.score(paths[_DAY], name) for name in (RULES, CNN)}
    options = {RULES: ScoreOptions("rules"), CNN: ScoreOptions(model=str(runner.model))}
    long_recording.append_rows(paths[_HOUR], signals, sizes.seconds[_HOUR], 3 * sizes.seconds[_HOUR])
    shares = {name: stage_shares(paths[_HOUR], own, runner.out) for name, own in options.items()}

    facts = {"rows": 100 * sizes.seconds[_DAY], "hours": sizes.simulated_s / 3600, "repeats": sizes.repeats}
    parts = [
        _METHOD.format(megabytes=megabytes, breaths=breaths, busy=busy, once_s=_ONCE_S, **facts) + runner.peer_note,
        "### Targets",
        targets_table(_targets(timings, others["help"][1].wall_s / others["baseline"][1].wall_s)),
        "### Seconds",
        _table(timings, "wall_s", 2),
        table(("Other commands", "Time (s)"), [(title, number(own.wall_s, 2)) for title, own in others.values()]),
        "### Memory in MB",
        _table(timings, "peak_mb", 0),
        "### Share of each stage",
        "With the stages run one after the other, and without start-up. `pvinet score` overlaps them.",
        table(("Stage", *shares), [(stage, *(percent(own[stage], 0) for own in shares.values())) for stage in STAGES]),
    ]
    metrics = {f"{key}_s": timing.wall_s for key, (_, timing) in others.items()}
    for (length, name), timing in timings.items():
        method = name.replace(",", "").replace(" ", "_")
        metrics |= {f"{length}/{method}/{key}": value for key, value in timing._asdict().items()}
    return Section("Speed", "\n\n".join(parts), metrics)


def _targets(timings: _Timings, help_over_baseline: float) -> list[Target]:
    def over_peer(length: str, name: str) -> float:
        return timings[length, name].wall_s / timings[length, peer.NAME].wall_s

    targets = [
        at_most(f"{name}, {_TITLES[length]}: time over Ventiliser's", over_peer(length, name), goal, 2)
        for name, length, goal in [(_FIRST, _TEN_MINUTES, 1.2), (_FIRST, _HOUR, 2), *((CNN, n, 1) for n in _SHORT)]
    ]
    for name, times in ((RULES, 40), (CNN, 20)):
        day, days = timings[_DAY, name], timings[_DAYS, name]
        targets += [
            at_least(f"{name}, 1 day: times as fast as Ventiliser", 1 / over_peer(_DAY, name), times, 1),
            at_most(f"{name}, 1 day: memory (MB)", day.peak_mb, 400, 0),
            at_most(f"{name}: time of three days over one", days.wall_s / day.wall_s, 3.3, 1),
            at_most(f"{name}: memory of three days over one", days.peak_mb / day.peak_mb, _SAME_MEMORY, 2),
        ]
    return [*targets, at_most("`pvinet --help`: time over the baseline's", help_over_baseline, 0.5, 2)]


def _table(timings: _Timings, figure: str, digits: int) -> str:
    rows = [
        (name, *(number(getattr(timings.get((length, name), _UNMEASURED), figure), digits) for length in _TITLES))
        for name in (CNN, _FIRST, _FLOAT, RULES, peer.NAME)
    ]
    return table(("Method", *_TITLES.values()), rows)
