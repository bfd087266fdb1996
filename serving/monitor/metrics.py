"""The ward in Prometheus' terms. Everything is read when it is asked for, so beds do no work for it."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rulebased.labels import ALARMS
from serving.monitor.ward import Ward

_PER_BED = (
    (CounterMetricFamily, "samples", "Samples at 100 Hz, missing ones included", lambda bed: bed.pipeline.received),
    (CounterMetricFamily, "skipped_rows", "Unreadable lines", lambda bed: bed.source.skipped_rows),
    (CounterMetricFamily, "scoring_seconds", "Processor time spent on scoring and saving", lambda bed: bed.busy_s),
    (GaugeMetricFamily, "live", "1 while fresh samples arrive", lambda bed: bed.state == "live"),
    (GaugeMetricFamily, "silent_seconds", "Time since the last sample", lambda bed: bed.silent_s),
    (GaugeMetricFamily, "unsaved", "1 while rows are waiting to be saved", lambda bed: bool(bed.unsaved)),
    (GaugeMetricFamily, "problems", "Failures and warnings on the bed's page", lambda bed: len(bed.problems)),
)


class WardCollector(Collector):
    def __init__(self, ward: Ward) -> None:
        self._ward = ward

    def collect(self) -> Iterator[Metric]:
        beds = self._ward.beds
        yield GaugeMetricFamily("pvinet_beds", "Beds on this monitor", len(beds))
        for family, name, meaning, read in _PER_BED:
            metric = family(f"pvinet_{name}", meaning, labels=["bed"])
            for bed in beds.values():
                metric.add_metric([bed.name], read(bed))
            yield metric
        raised = CounterMetricFamily("pvinet_alarms", "Alarms raised since the start", labels=["bed", "label"])
        active = GaugeMetricFamily("pvinet_alarm_active", "1 while the alarm sounds", labels=["bed", "label"])
        for bed in beds.values():
            sounding = {alarm["label"] for alarm in bed.bell.sounding()}
            for label in ALARMS:
                raised.add_metric([bed.name, label], bed.bell.raised[label])
                active.add_metric([bed.name, label], label in sounding)
        yield from (raised, active)


def new_registry(ward: Ward) -> CollectorRegistry:
    """The ward's metrics, and those of the process."""
    registry = CollectorRegistry()
    registry.register(WardCollector(ward))
    ProcessCollector(registry=registry)
    return registry
