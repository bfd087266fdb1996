"""One recording's work, and the record in its folder that tells a rerun whether it is still good.

Worker processes import this module before they have limited their threads, so NumPy and Polars are imported late.
"""

import dataclasses
import hashlib
import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pvinet
from pvinet.errors import PvinetError, explain_os_error
from pvinet.io.writing.files import replacing, write_text
from pvinet.options import ReadOptions, ScoreOptions, Selection

if TYPE_CHECKING:
    from pvinet.recording import Recording
    from serving.batch.listing import Entry

RECORD_FILE = "batch.json"
FORMAT_VERSION = 1

_REPORT = "report"
_TABLE_FILES = ("breaths.csv", "events.csv", "alarms.csv", "summary.json")
_MEDIANS = ("pip_mbar", "peep_mbar", "vte_ml", "leak_percent", "elastance_mbar_per_ml", "resistance_mbar_s_per_l")
# Reading a whole cohort to see that it has not changed would take hours. Size, date and beginning tell as well.
_HASHED_BYTES = 1 << 20


@dataclass(frozen=True)
class Job:
    """All that a worker needs. Paths are absolute. `extras` are the report and the exports."""

    recording: Path
    folder: Path
    scoring: ScoreOptions
    reading: ReadOptions
    selection: Selection
    extras: tuple[str, ...]
    # The versions of pvinet and the model, which a cluster's worker must share.
    software: dict[str, str | None]


@dataclass(frozen=True)
class Outcome:
    """The summary and the medians over inflations, or else why there are none."""

    summary: dict[str, Any] = field(default_factory=dict)
    medians: dict[str, float | None] = field(default_factory=dict)
    error: str = ""


def plan_jobs(
    entries: Sequence["Entry"], out: Path, scoring: ScoreOptions, report: bool, exports: Sequence[str]
) -> list[Job]:
    """A job for each entry that is included. A bad model or settings file is refused here, once."""
    from pvinet.pipeline.scorer import Scorer

    out, model = out.resolve(), Scorer(scoring).model
    shared: dict[str, Any] = {name: path.resolve() for name, path in _settings_files(scoring).items()}
    if model is not None and scoring.model is not None:
        shared["model"] = str(model.path.resolve())
        if scoring.model.startswith("models:/"):
            # An alias may move during the batch, and workers may not reach the registry.
            shared["model"] = str(out / f"model-{model.version}.onnx")
            with replacing(Path(shared["model"])) as scratch:
                shutil.copyfile(model.path, scratch)
    software = {"pvinet": pvinet.__version__, "model": model.version if model else None}
    extras = (*dict.fromkeys(exports), *([_REPORT] if report else []))
    return [
        Job(
            entry.path,
            out / entry.folder_name,
            dataclasses.replace(entry.scoring, **shared),
            entry.reading,
            entry.selection,
            extras,
            software,
        )
        for entry in entries
        if entry.included
    ]


def finished(job: Job) -> Outcome | None:
    """The outcome of an earlier run, if that did all that the job asks for."""
    from pvinet.io.writing.folder import wait_until_whole

    wait_until_whole(job.folder)
    try:
        record = _valid_record(job, _fingerprint(job))
        return _outcome(job, record) if record and not _missing_extras(job, record) else None
    except (OSError, ValueError):
        return None


def run_job(job: Job, on_progress: Callable[[float], None] = lambda share: None) -> Outcome:
    """Do what is left to do. A failure is an outcome, so that the other recordings go on."""
    try:
        return _run(job, on_progress)
    except PvinetError as error:
        return Outcome(error=str(error))
    except OSError as error:
        return Outcome(error=explain_os_error(error, job.recording))
    except Exception as error:
        return Outcome(error=f"pvinet broke down ({type(error).__name__}: {error}). Please report this.")


def _run(job: Job, on_progress: Callable[[float], None]) -> Outcome:
    from pvinet.io import open_recording
    from pvinet.io.writing.folder import whole_result
    from pvinet.report.extras import extra_names, kept_for_extras, write_extras

    _check_software(job)
    report, exports = _REPORT in job.extras, [extra for extra in job.extras if extra != _REPORT]
    with (
        kept_for_extras(open_recording(job.recording, job.reading), report, exports) as recording,
        whole_result(job.folder, extra_names(recording, report, exports)) as draft,
    ):
        # Taken before scoring, so that a file which is still growing is scored again next time.
        fingerprint = _fingerprint(job)
        record = _valid_record(job, fingerprint)
        scored = job.folder if record else draft.folder
        record = record or _score(job, recording, fingerprint, scored, on_progress)
        for extra in _missing_extras(job, record):
            wanted = (True, []) if extra == _REPORT else (False, [extra])
            record["extras"][extra] = write_extras(recording, scored, *wanted, into=draft.folder)
        record["summary"] = _digest(scored / "summary.json")
        write_text(draft.folder / RECORD_FILE, json.dumps(record, indent=2) + "\n")
    return _outcome(job, record)


def _score(
    job: Job, recording: "Recording", fingerprint: dict[str, Any], folder: Path, on_progress: Callable[[float], None]
) -> dict[str, Any]:
    from pvinet.pipeline.offline import score_to_folder
    from pvinet.selection import edits_for

    score_to_folder(recording, folder, job.scoring, on_progress, threads=1, edits=edits_for(recording, job.selection))
    return {"format_version": FORMAT_VERSION, "of": fingerprint, "medians": _medians(folder), "extras": {}}


def _check_software(job: Job) -> None:
    from pvinet.pipeline.scorer import Scorer

    model = Scorer(job.scoring).model
    here = {"pvinet": pvinet.__version__, "model": model and model.version}
    if here != job.software:
        raise PvinetError(f"The worker has {here}, but the batch began with {job.software}. Install the same on all.")


def _fingerprint(job: Job) -> dict[str, Any]:
    """All that decides a result, in the form that it has in JSON."""
    options = dataclasses.asdict(job.scoring) | dataclasses.asdict(job.reading) | job.software
    options |= {name: _digest(path) for name, path in _settings_files(job.scoring).items()}
    files = {
        path.name: [path.stat().st_size, path.stat().st_mtime_ns, _digest(path)] for path in files_of(job.recording)
    }
    return {"options": options | _selected(job), "files": files}


def _selected(job: Job) -> dict[str, Any]:
    """Only what bears on this recording, so that labelling or excluding in another does not score it again."""
    selection = job.selection
    chosen: dict[str, Any] = {"start": selection.start, "end": selection.end}
    if selection.exclude:
        from pvinet.io.periods import exclusion_rows

        chosen["exclude"] = list(exclusion_rows(selection.exclude, job.recording).values())
    if selection.labels:
        from pvinet.selection.corrections import entry_for

        entry = entry_for(job.recording, selection.labels)
        chosen["labels"] = [
            *entry.labels,
            entry.labelled_by,
            hashlib.sha256(entry.annotations.read_bytes()).hexdigest(),
        ]
    return {name: value for name, value in chosen.items() if value}


def _settings_files(scoring: ScoreOptions) -> dict[str, Path]:
    return {name: value for name, value in dataclasses.asdict(scoring).items() if isinstance(value, Path)}


def files_of(recording: Path) -> list[Path]:
    """A recording's files: those of a Dräger or VSCapture folder, a WFDB header with its signals, or one."""
    from pvinet.io.devices.draeger import kind_of
    from pvinet.io.devices.vscapture import is_vscapture_file

    if recording.is_dir():
        return sorted(path for path in recording.iterdir() if kind_of(path.name) or is_vscapture_file(path.name))
    if recording.suffix.lower() == ".hea":
        named = {word for line in recording.read_text("latin-1").splitlines() for word in line.split()[:1]}
        return [
            recording,
            *sorted(path for path in recording.parent.iterdir() if path.name in named and path.is_file()),
        ]
    return [recording]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.sha256(file.read(_HASHED_BYTES)).hexdigest()[:16]


def _read_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / RECORD_FILE).read_bytes())
        return record if record["format_version"] == FORMAT_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _valid_record(job: Job, fingerprint: dict[str, Any]) -> dict[str, Any]:
    record = _read_record(job.folder)
    if record.get("of") != fingerprint or not all((job.folder / name).is_file() for name in _TABLE_FILES):
        return {}
    # `pvinet score` may have written into the folder since.
    return record if record.get("summary") == _digest(job.folder / "summary.json") else {}


def _missing_extras(job: Job, record: dict[str, Any]) -> list[str]:
    whole = [extra for extra, names in record["extras"].items() if all((job.folder / name).is_file() for name in names)]
    return [extra for extra in job.extras if extra not in whole]


def _medians(folder: Path) -> dict[str, float | None]:
    import polars as pl

    breaths = pl.scan_csv(folder / "breaths.csv", infer_schema=False, glob=False)
    inflations = breaths.filter(pl.col("artefact") == "0", pl.col("kind") != "unassisted")
    return inflations.select(pl.col(_MEDIANS).cast(pl.Float64).median().round(4)).collect().row(0, named=True)


def _outcome(job: Job, record: dict[str, Any]) -> Outcome:
    return Outcome(json.loads((job.folder / "summary.json").read_bytes()), record["medians"])
