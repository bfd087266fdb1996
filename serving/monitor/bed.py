"""One patient: samples in; rows, alarms and a view out."""

import dataclasses
import logging
import threading
import time
import zlib
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pvinet import tables
from pvinet.errors import PvinetError, explain_os_error
from pvinet.io.formats.checks import checked
from pvinet.options import ReadOptions
from pvinet.pipeline.cnn.heads import SAMPLES_PER_STEP, STEPS_PER_BLOCK
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.streaming import Pipeline
from pvinet.pipeline.summary import Totals
from pvinet.recording import Chunk, Tally
from pvinet.tables import Table
from rulebased.labels import RATE_HZ
from serving.monitor.archive import Archive
from serving.monitor.bell import Alarm, Bell
from serving.monitor.causes import Causes
from serving.monitor.limits import STALE_AFTER_S, STALLED_AFTER_S
from serving.monitor.news import News
from serving.monitor.sources import Source, paced
from serving.monitor.timeline import Take, offset_of, opening
from serving.monitor.turns import turn
from serving.monitor.view import KEPT_S, View
from serving.web.values import records

# A bed that is catching up lets the others have their turn after this many samples.
_LARGEST_CHUNK = 120 * RATE_HZ
# Rows from further back than this in a journal are on disk, even after a power cut.
_UNSYNCED_SAMPLES = 60 * RATE_HZ + _LARGEST_CHUNK
# The network's blocks begin at multiples of this from the start of a stretch, for either population.
_BLOCK_SAMPLES = STEPS_PER_BLOCK * max(SAMPLES_PER_STEP.values())
# Trust is first judged after a minute, and then this often.
_JUDGED_EVERY_S = 15
_NOTHING = np.empty(0)


class Bed:
    """`run` draws on the source in a thread of its own; samples that are pushed go to `take`, under `lock`."""

    def __init__(
        self, name: str, source: Source, scorer: Scorer, reading: ReadOptions, folder: Path | None, news: News
    ) -> None:
        self.name, self.source = name, source
        self.pipeline, self.view, self.bell = Pipeline(scorer), View(), Bell(self._announce)
        self.archive = Archive(folder, scorer, source.kind == "push") if folder else None
        self.lock = threading.RLock()
        self.error: str | None = None
        self.ended = self.started = False
        self.busy_s = 0.0
        self.warnings = self.archive.warnings if self.archive else []
        self.causes = Causes(source)
        self._reading, self._news = reading, news
        self._totals = Totals(scorer.labels)
        self._take = self.archive.state.take if self.archive else None
        self._heard = self._listening_since = time.monotonic()
        # Up to this sample, an earlier run has shown and announced everything.
        self._known_until = 0
        self._sign_checked = False
        self.trust: dict[str, Any] | None = None
        self._judge_at_s: float = KEPT_S

    @property
    def position_s(self) -> float:
        return self.pipeline.received / RATE_HZ

    @property
    def silent_s(self) -> float:
        """Time by the wall clock since the last sample with a value."""
        return time.monotonic() - self._heard

    @property
    def state(self) -> str:
        """waiting, catching_up, live, stale, ended or failed."""
        if self.error or self.ended:
            return "failed" if self.error else "ended"
        if not self.started:
            return "waiting"
        if self.source.behind or self.pipeline.received < self._known_until:
            return "catching_up"
        return "stale" if self.silent_s > STALE_AFTER_S else "live"

    @property
    def problems(self) -> list[str]:
        """What somebody should put right."""
        return [text for text in (self.error, self.unsaved, self.source.trouble, *self.warnings) if text]

    @property
    def unsaved(self) -> str | None:
        """Why rows are waiting to be saved, if any are."""
        refusal = self.archive.refusal if self.archive else None
        return refusal and f"Cannot save {refusal} The rows are kept meanwhile, and saved once that is put right."

    def run(self, stop: threading.Event) -> None:
        """Score the source until it ends or `stop` is set."""
        try:
            self.recover()
            for chunks in self.source.takes(stop):
                for chunk in self._placed(chunks, stop):
                    if stop.is_set() and not self.source.holds_back:
                        return
                    self.take(chunk)
            if not (self.started or stop.is_set()):
                raise PvinetError("There is no sample in it. Check that the export finished.")
        except PvinetError as error:
            self.error = str(error)
        except OSError as error:
            self.error = explain_os_error(error, self.source.path or "")
        except Exception as error:  # a fault of ours must show on this bed's page, and spare the other beds
            logging.getLogger(__name__).exception("Bed %s has failed", self.name)
            self.error = f"Scoring has failed ({error!r}). Restart the monitor."
        finally:
            self.finish()

    def recover(self) -> None:
        """Score the journal of an earlier run again, which restores the open breath, the alarms and their baselines."""
        archive = self.archive
        if archive is None or not archive.resumed:
            return
        self.source.header = archive.state.header
        self._known_until = max((chunk.start + len(chunk.flow) for chunk in archive.journal.chunks()), default=0)
        if not self._known_until:
            return
        with self.lock:
            stored, unsaved_from = archive.state.start_time, archive.state.unsaved_from
            self.start(datetime.fromisoformat(stored) if stored else None)
            assert archive.ledger
            stretch_start = round(archive.ledger.last_gap_end_s * RATE_HZ)
            saved_until = self._known_until if unsaved_from is None else min(self._known_until, unsaved_from)
            for chunk in _joined(archive.journal.chunks()):
                if not self.pipeline.received and chunk.start > stretch_start:
                    chunk = _from(chunk, chunk.start + (stretch_start - chunk.start) % _BLOCK_SAMPLES)
                self._score(chunk, keep=chunk.start + len(chunk.flow) > saved_until - _UNSYNCED_SAMPLES)
            self._heard = time.monotonic() - max(time.time() - archive.last_written, 0)
            self._listening_since = time.monotonic()
            self.causes.restarted()

    def start(self, start_time: datetime | None) -> None:
        """Fix the clock of the first sample, which decides the tables' columns."""
        self.pipeline.start_time = start_time
        if self.archive:
            self.archive.remember(start_time=start_time and start_time.isoformat())
            self.archive.open_tables(self.pipeline.push(_NOTHING, _NOTHING), self._totals.add)
        self.started = True

    def take(self, chunk: Chunk) -> None:
        """Score those of the samples that the bed does not have yet."""
        with self.lock:
            if self.ended:
                return
            chunk = _from(chunk, self.pipeline.received)
            if len(chunk.flow):
                self.causes.samples_came(self.position_s, chunk.start / RATE_HZ)
            for at in range(0, max(len(chunk.flow), 1), _LARGEST_CHUNK):
                piece = Chunk(chunk.start + at, *(signal[at : at + _LARGEST_CHUNK] for signal in chunk[1:]))
                if self.archive and len(piece.flow) and self.source.journalled:
                    sounding_s = [alarm["start_s"] for alarm in self.bell.sounding()]
                    self.archive.keep_samples(piece, round(min([self.position_s, *sounding_s]) * RATE_HZ))
                self._score(piece)
                if np.isfinite(piece.pressure + piece.flow).any():
                    self._heard = time.monotonic()
            if not self._sign_checked and self.source.live and self.position_s >= KEPT_S:
                self._check_sign()
            if self.position_s >= self._judge_at_s and self.pipeline.received >= self._known_until:
                self._judge()

    def watch(self) -> None:
        """Raise or end the alarm for silence. It takes no lock that scoring holds, so it works on a bed that hangs."""
        expected = (self.source.live or self.error) and self.state != "catching_up"
        # The source is given the usual time to be heard after a restart, too.
        stalled = expected and min(self.silent_s, time.monotonic() - self._listening_since) > STALLED_AFTER_S
        cause = (self.error or self.causes.of_silence(self.started)) if stalled else ""
        self.bell.watch(self.silent_s if stalled else None, self.position_s, cause)

    def save_summary(self) -> None:
        with self.lock:
            if not (self.archive and self.started):
                return
            source, start_time = self.source, self.pipeline.start_time
            described = {
                "name": source.name,
                "path": source.path and str(source.path),
                "format": source.format,
                "start_time": start_time and start_time.isoformat(),
                "skipped_rows": source.skipped_rows,
                "notes": [*source.notes, *self.warnings],
            }
            summary = self._totals.summary(self.pipeline, described)
        self.archive.keep_summary(summary)

    def finish(self) -> None:
        """Close the open rows, and complete the folder. A restart takes those rows back and goes on with them."""
        with self.lock:
            if self.ended:
                return
            self.ended = True
            try:
                if self.started:
                    if self.archive:
                        self.archive.mark_end()
                    rows = self.pipeline.finish()
                    self.view.add(Chunk(self.pipeline.received, _NOTHING, _NOTHING), rows)
                    self._publish(rows)
                    self._judge()
                    self.save_summary()
            finally:
                if self.archive:
                    self.archive.close()

    def _placed(self, chunks: Iterator[Chunk], stop: threading.Event) -> Iterator[Chunk]:
        """A take's chunks at their place on the bed's time axis, and at their time."""
        take, chunks = opening(chunks, self.source)
        with self.lock:
            if take is None or self.ended:
                return iter(())
            self._take = dataclasses.replace(take, offset=self._offset(take))
            if not self.started:
                self.start(self.source.start_time)
            if self.archive and self.archive.ledger:
                self.archive.remember(take=self._take, header=self.source.header)
                self._known_until = max(self._known_until, round(self.archive.ledger.reached_s * RATE_HZ))
        offset = self._take.offset
        moved = (chunk._replace(start=chunk.start + offset) for chunk in chunks)
        return paced(moved, self.source, max(self._known_until, self.pipeline.received), stop)

    def _offset(self, take: Take) -> int:
        before = self._take
        if before is None:
            return self.pipeline.received
        reread = self.source.kind != "pipe" and take.fingerprint == before.fingerprint
        if not (self.source.live or reread):
            raise PvinetError("The folder of --out holds the results of another recording. Choose another folder.")
        return before.offset if reread else offset_of(take, before, self.pipeline.received, self.silent_s)

    def _score(self, chunk: Chunk, keep: bool = True) -> None:
        began = time.thread_time()
        pipeline = self.pipeline
        with turn():
            parts = [pipeline.skip(chunk.start - pipeline.received)] if chunk.start > pipeline.received else []
            rows = pipeline.push(chunk.pressure, chunk.flow)
            if parts:
                rows = {name: tables.concatenate([parts[0][name], table]) for name, table in rows.items()}
            self.view.add(chunk, rows)
        if keep:
            self._publish(rows)
        self.busy_s += time.thread_time() - began

    def _publish(self, rows: dict[str, Table]) -> None:
        if any(map(tables.length, rows.values())):
            rows = {**rows, "alarms": self.causes.named_in(rows["alarms"])}
            if self.archive and self.archive.ledger:
                rows = self.archive.ledger.unwritten(rows)
                self.archive.keep_rows(rows)
            self._totals.add(rows)
            for name in ("breaths", "events") if self._news.rows_wanted else ():
                for row in records(rows[name]):
                    self._news.add(self.name, name, row)
        if self.pipeline.received >= self._known_until:
            self.bell.update(self.causes.named_in(self.pipeline.active_alarms()), rows["alarms"])

    def _announce(self, what: str, alarm: Alarm) -> None:
        self._news.add(self.name, "alarm", {"what": what, **alarm})
        if self.archive:
            self.archive.log(what, alarm, self.position_s)

    def _judge(self) -> None:
        with turn():
            self.trust = self._totals.trust(self.pipeline)
        # Each bed has its own moment, so that beds which started together do not all ask for a second opinion at once.
        past_s = (self.position_s + zlib.crc32(self.name.encode()) / 1000) % _JUDGED_EVERY_S
        self._judge_at_s = self.position_s - past_s + _JUDGED_EVERY_S

    def _check_sign(self) -> None:
        """Warn of what would make `score` refuse a file, such as inverted flow. A live bed goes on all the same."""
        self._sign_checked = True
        try:
            list(checked(iter([self.view.signals(KEPT_S)]), Tally(), self._reading))
        except PvinetError as error:
            self.warnings.append(f"In the first minute: {error}")


def _from(chunk: Chunk, first: int) -> Chunk:
    """The part of a chunk from a sample on."""
    skipped = max(first - chunk.start, 0)
    return Chunk(chunk.start + skipped, chunk.pressure[skipped:], chunk.flow[skipped:])


def _joined(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Neighbouring chunks made into large ones, which are scored many times faster."""
    run: list[Chunk] = []
    for chunk in chunks:
        if run and (chunk.start != run[-1].start + len(run[-1].flow) or chunk.start - run[0].start >= _LARGEST_CHUNK):
            yield Chunk(run[0].start, *np.concatenate([piece[1:] for piece in run], axis=1))
            run = []
        run.append(chunk)
    if run:
        yield Chunk(run[0].start, *np.concatenate([piece[1:] for piece in run], axis=1))
