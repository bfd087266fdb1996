"""The numbers of a summary that both pages show."""

from typing import Any


def figures_of(summary: dict[str, Any]) -> dict[str, Any]:
    """A result of the first release has neither trust nor a checked index."""
    counts = {
        label: {"count": rates["count"], "percent": rates["percent_of_breaths"]}
        for label, rates in (summary["interactions"] | summary["kinds"]).items()
    }
    return {
        "detector": "Network" if summary["options"]["detector"] == "cnn" else "Rules",
        "duration_s": summary["duration_s"],
        "scored_s": summary["scored_s"],
        "index": summary["asynchrony_index_percent"],
        "trust": summary.get("trust"),
        "checked": summary.get("checked_index"),
        "classes": list(summary["interactions"]),
        "counts": counts,
        "alarms": sum(rates["count"] for rates in summary["alarms"].values()),
    }
