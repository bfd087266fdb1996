"""Gathering what there is to audit, and running the parts that need nothing more."""

from pathlib import Path

from pvinet.audit.alarms_analysis import audit_alarms
from pvinet.audit.clocks import counted_from
from pvinet.audit.options import GivenSettings
from pvinet.audit.ventilation import Ventilation
from pvinet.audit.volume_analysis import audit_volume
from pvinet.errors import PvinetError
from pvinet.io import open_recording, read_log
from pvinet.io.table.header import NoSamplesError
from pvinet.options import ReadOptions, ScoreOptions
from pvinet.physiology.analysis import Analysis
from pvinet.tables import Scored
from pvinet.ventilator_log import VentilatorLog

_NO_WAVEFORMS = "Without waveforms there are no rise times, loops or alarms of pvinet's own to compare."


def audit_result(result: Scored) -> list[Analysis]:
    """The audits of volume guarantee and of alarms for a scored recording; none if it has no log.

    >>> import pvinet
    >>> audit_result(pvinet.score(pvinet.example_path()))
    []
    """
    log = result.recording.log if result.recording else None
    return standard_parts(Ventilation(log, result, result.summary["options"]["weight_kg"])) if log else []


def standard_parts(ventilation: Ventilation) -> list[Analysis]:
    """Volume guarantee and alarms, as far as there is data for them."""
    return [part for part in (audit_volume(ventilation), audit_alarms(ventilation)) if part is not None]


def open_ventilation(
    source: Path,
    log_path: Path | None,
    waveforms: bool,
    scoring: ScoreOptions,
    reading: ReadOptions,
    given: GivenSettings,
) -> tuple[Ventilation, list[str]]:
    """Read and score whatever the source holds. Also gives notes on what was skipped or assumed."""
    if not waveforms:
        alone = read_log(log_path or source)
        return Ventilation(alone, None, scoring.weight_kg, given), list(alone.notes)
    from pvinet.pipeline.offline import score_in_memory

    log = read_log(log_path) if log_path else None
    try:
        recording = open_recording(source, reading)
        result = score_in_memory(recording, scoring)
    except PvinetError as error:
        own = None if log_path else _log_if_any(source)
        if own is None:
            raise
        absent = own.device == "fabian" or isinstance(error, NoSamplesError)
        note = _NO_WAVEFORMS if absent else f"Only the log was audited. {error}"
        return Ventilation(own, None, scoring.weight_kg, given), [*own.notes, note]
    notes = [*recording.notes, *result.summary["warnings"]]
    if log is None:
        log = recording.log
    elif recording.start_time and log.start_time:
        log = counted_from(log, recording.start_time)
    else:
        notes.append("The waveforms and the log do not both have a clock, so they are taken to start together.")
    return Ventilation(log, result, scoring.weight_kg, given), [*notes, *(log.notes if log else ())]


def _log_if_any(source: Path) -> VentilatorLog | None:
    try:
        return read_log(source)
    except PvinetError:
        return None
