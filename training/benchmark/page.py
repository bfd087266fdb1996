"""The benchmark's pages: an overview, and one for each part. They are made from each part's kept result."""

import json
import math
import os
import platform
import re
from collections.abc import Sequence
from datetime import date
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import pvinet
from pvinet.errors import PvinetError
from pvinet.evaluation.markdown import literal
from pvinet.io.writing.files import write_text
from pvinet.pipeline.cnn.model import load_model
from pvinet.style import save_figure
from training.benchmark.overview import headline_table
from training.benchmark.section import REFERENCE_FOLDER, Section, Settings

FORMAT_VERSION = 1
PAGE_FILE, PARTS_FOLDER = "benchmark.md", "benchmark"

_LIBRARIES = ("numpy", "numba", "onnxruntime", "polars", "scikit-learn", "ventiliser")
_QUICK = "**A quick run on very little data: these figures mean nothing.**"
_INTRODUCTION = """\
# Benchmark

pvinet is research software, and is not validated on clinician-labelled neonatal recordings. Figures on simulated data \
say nothing yet about real infants, and the real recordings were looked at during development."""
_CLOSING = """\
`pvinet benchmark` writes these pages; [Evaluation](reference/evaluation.md#the-benchmark) says how to run it."""


class _Kept(NamedTuple):
    title: str
    quick: bool
    metrics: dict[str, float]
    page: str


def keep_part(out: Path, part: str, section: Section, settings: Settings) -> dict[str, float]:
    """Store a part's result and figures under `out`, and return its finite metrics."""
    markdown = section.markdown.strip()
    for stem, figure in section.figures.items():
        save_figure(figure, out / PARTS_FOLDER / f"{stem}.png")
        if f"]({stem}.png)" not in markdown:
            markdown += f"\n\n![{stem.replace('_', ' ')}]({stem}.png)"
        markdown = markdown.replace(f"]({stem}.png)", f"]({PARTS_FOLDER}/{stem}.png)")
    for stem, figure in section.reference_plots.items():
        save_figure(figure, out / REFERENCE_FOLDER / f"{stem}.png")
        write_text(out / REFERENCE_FOLDER / ".gitignore", "*\n")
    metrics = {name: float(value) for name, value in section.metrics.items() if math.isfinite(value)}
    record = {
        "format_version": FORMAT_VERSION,
        "title": section.title,
        "quick": settings.quick,
        "command": _command(part, settings),
        **circumstances(settings.model),
        "metrics": {name: float(f"{value:.5g}") for name, value in metrics.items()},
        "markdown": markdown,
    }
    write_text(out / PARTS_FOLDER / f"{part}.json", json.dumps(record, indent=1, ensure_ascii=False) + "\n")
    return metrics


def write_pages(out: Path, parts: Sequence[str]) -> list[Path]:
    """Make the overview and the pages of those parts that have a kept result. The overview is the first path."""
    kept = {part: _read(path) for part in parts if (path := out / PARTS_FOLDER / f"{part}.json").exists()}
    if not kept:
        raise PvinetError(f"{out / PARTS_FOLDER} holds no results. Give the --out of an earlier `pvinet benchmark`.")
    links = ", ".join(f"[{found.title}]({PARTS_FOLDER}/{part}.md)" for part, found in kept.items())
    skipped = [f"`{part}`" + " (it needs `--data`)" * (part == "real") for part in parts if part not in kept]
    overview = [
        _INTRODUCTION,
        _QUICK * any(found.quick for found in kept.values()),
        headline_table({part: found.metrics for part, found in kept.items()}, PARTS_FOLDER),
        f"Methods, intervals, and the targets that were met and missed: {links}.",
        f"Parts that were skipped: {', '.join(skipped)}." * bool(skipped),
        _CLOSING,
    ]
    pages = {out / PAGE_FILE: "\n\n".join(filter(None, overview))}
    pages |= {out / PARTS_FOLDER / f"{part}.md": found.page for part, found in kept.items()}
    for path, text in pages.items():
        write_text(path, text + "\n")
    return list(pages)


def circumstances(model: str | None) -> dict[str, str]:
    """When, on what and with what a part is measured."""
    loaded, memory_gb = load_model(model), psutil.virtual_memory().total / 2**30
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    libraries = [f"{name} {found}" for name in _LIBRARIES if (found := _version(name))]
    return {
        "date": date.today().isoformat(),
        "hardware": f"{_processor()}, {cores} cores, {memory_gb:.0f} GB, {platform.system()}",
        "versions": ", ".join([f"pvinet {pvinet.__version__}", f"Python {platform.python_version()}", *libraries]),
        "model": f"{loaded.info.name} {loaded.version}",
    }


def _command(part: str, settings: Settings) -> str:
    """Without this machine's paths."""
    flags = {"--data DIR": settings.data, "--model FILE": settings.model, "--quick": settings.quick}
    return " ".join(["pvinet benchmark --part", part, *(flag for flag, given in flags.items() if given)])


def _read(path: Path) -> _Kept:
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        if record["format_version"] > FORMAT_VERSION:
            raise ValueError("a newer pvinet wrote it")
        how = (
            f"Measured on {record['date']} by `{record['command']}`, with model {literal(record['model'])}, "
            f"on {record['hardware']}; {record['versions']}."
        )
        title, quick = record["title"], record["quick"]
        blocks = (
            f"# {title}",
            _QUICK * quick,
            _as_own_page(record["markdown"]),
            f"*{how}*",
            f"[Overview](../{PAGE_FILE})",
        )
        return _Kept(title, quick, record["metrics"], "\n\n".join(filter(None, blocks)))
    except (ValueError, KeyError, TypeError) as error:
        raise PvinetError(f"Cannot read {path}: {error}. Delete it, or run that part again.") from error


def _as_own_page(markdown: str) -> str:
    """A section's text with its headings one level up, and its links starting from the parts' folder."""
    linked = re.sub(r"\]\((?=[\w./-]+[#)])", "](../", markdown).replace(f"](../{PARTS_FOLDER}/", "](")
    return re.sub(r"^#(?=##+ )", "", linked, flags=re.MULTILINE)


def _version(name: str) -> str | None:
    try:
        return version(name)
    except PackageNotFoundError:
        return None


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return " ".join(named[1].split()) if named else platform.processor() or platform.machine()
