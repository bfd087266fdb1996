"""The figures on the benchmark's first page. It is one screen long, so each part gets a few at most."""

from collections.abc import Mapping
from typing import NamedTuple

from pvinet.evaluation.markdown import table


class Headline(NamedTuple):
    """A row of the overview.

    Attributes:
        part: The part that measures it.
        data: Clinical, bench or simulated, and of what.
        figure: What is measured.
        metric: Its name in the part's metrics. `{}` stands for the method: CNN, Rules or the peer, in any case.
        form: How the number is written.
        peer: The third method's name in the metrics, if there is one.
    """

    part: str
    data: str
    figure: str
    metric: str
    form: str = "{:.3f}"
    peer: str = ""


_HELD_OUT, _FAULTS, _DAY = "Simulated: held-out infants", "Simulated: infants with faults", "Simulated: a day of CSV"
_IN_VIVO = "In vivo: one subject"
HEADLINES = (
    Headline(
        "real", _IN_VIVO, "False efforts per 100 passive inflations", "lungs/{}/passive_efforts_per_100", "{:.1f}"
    ),
    Headline("real", _IN_VIVO, "F1 of efforts, against oesophageal pressure", "lungs/{}/oesophageal_f1"),
    Headline(
        "real", "Clinical: one adult", "Stacked pairs flagged, in %", "lungs/{}/stacked_flagged_percent", "{:.0f}"
    ),
    Headline("real", "Clinical: adults", "F1 of breath starts", "pb840_breaths/{}/breath_f1", peer="Ventiliser"),
    Headline("real", "Clinical: adults", "F1 of double triggers", "pb840_double_trigger/{}/multiple_trigger_f1"),
    Headline(
        "real", "Clinical: infants' breaths", "Published labels found, of 11", "neonatal_examples/{}/found", "{:.0f}"
    ),
    Headline("real", "Bench: two ventilators", "F1 of efforts", "bench_efforts/{}/effort_f1"),
    Headline("accuracy", _HELD_OUT, "F1 of efforts", "held_out/{}/effort_f1"),
    Headline("accuracy", _HELD_OUT, "Mean F1 of interactions", "held_out/{}/mean_interaction_f1", peer="Boosting"),
    Headline("trust", _HELD_OUT, "Error of doubtful indices over good ones", "{}/error_ratio", "{:.1f}"),
    Headline("alarms", _FAULTS, "Urgent faults found in time", "{}/urgent_in_time", "{:.0%}", "Limits"),
    Headline("alarms", _FAULTS, "False alarms an hour", "{}/false_per_hour", "{:.2f}", "Limits"),
    Headline("mechanics", "Simulated: breathing infants", "Median error of elastance", "breathing/elastance", "{:.1%}"),
    Headline("finetuning", "Simulated: another unit", "Error cut by fine-tuning", "error_cut", "{:.0%}"),
    Headline("speed", _DAY, "Seconds to score", "day/{}/wall_s", "{:.0f}", "Ventiliser"),
    Headline("speed", _DAY, "Memory in MB", "day/{}/peak_mb", "{:.0f}", "Ventiliser"),
    Headline("viewer", "Simulated: three days", "Seconds for the slowest view", "slowest_s", "{:.2f}"),
    Headline("live", "Simulated: one bed", "Ms per 200 ms chunk, 99th percentile", "chunk_p99_ms", "{:.1f}"),
)


def headline_table(metrics: Mapping[str, Mapping[str, float]], folder: str) -> str:
    """The headlines that have been measured, each linked to its page in the folder. `metrics` go by part."""
    rows = []
    for line in HEADLINES:
        measured = {name.lower(): value for name, value in metrics.get(line.part, {}).items()}
        methods = ("CNN", "Rules", line.peer) if "{}" in line.metric else ("CNN", "", "")
        values = (measured.get(line.metric.format(method).lower()) if method else None for method in methods)
        cnn, rules, peer = ("" if value is None else line.form.format(value) for value in values)
        if cnn or rules:
            figure = f"[{line.figure}]({folder}/{line.part}.md)"
            rows.append((line.data, figure, cnn, rules, peer and f"{line.peer}: {peer}"))
    return table(("Data", "Figure", "Network", "Rules", "Others"), rows, 2) if rows else ""
