"""The messages of the monitor's interface, from which its OpenAPI description is made."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from serving.monitor.limits import MAX_MESSAGE_SAMPLES


class Samples(BaseModel):
    """Consecutive samples at 100 Hz. null is a missing one."""

    model_config = ConfigDict(extra="forbid", strict=True)

    pressure: list[float | None] = Field(max_length=MAX_MESSAGE_SAMPLES, description="mbar")
    flow: list[float | None] = Field(max_length=MAX_MESSAGE_SAMPLES, description="L/min, inspiration positive")
    start: int | None = Field(None, ge=0, description="The first sample's number, from 0. Makes resending safe.")


class Receipt(BaseModel):
    """With --out, the samples are on disk by the time this is sent, unless `note` says otherwise."""

    accepted: int = Field(description="Samples that the bed did not have yet")
    next: int = Field(description="The number of the sample that should come next")
    note: str | None = Field(None, description="Only if there is something that the sender should know")


class Alarm(BaseModel):
    """An episode. Times are seconds from the bed's first sample."""

    id: str
    label: str
    priority: Literal["high", "medium", "low"]
    reason: str
    start_s: float
    raised_s: float
    end_s: float | None
    acknowledged: bool


class Values(BaseModel):
    """Medians of the last five inflations, and means and rates over the last minute. null unless they are current."""

    pip_mbar: float | None = None
    peep_mbar: float | None = None
    vte_ml: float | None = None
    leak_percent: float | None = None
    rate_per_min: float | None = None
    minute_volume_l: float | None = None
    asynchrony_percent: float | None = None
    effort_peak_mbar: float | None = None
    effort_ptp_mbar_s_per_min: float | None = None
    stacked_volume_ml: float | None = None


class Trust(BaseModel):
    """How far the findings so far can be trusted, as in summary.json."""

    level: Literal["good", "doubtful", "unsupported"]
    reasons: list[str]
    signs: list[str] = Field(description="A short name for each reason")


class BedStatus(BaseModel):
    """A bed at this moment."""

    name: str
    source: Literal["pipe", "file", "replay", "push"]
    state: Literal["waiting", "catching_up", "live", "stale", "ended", "failed"]
    position_s: float = Field(description="Time from the first sample to the latest")
    silent_s: float = Field(description="Time by the wall clock since a sample last arrived")
    population: str | None
    weight_kg: float | None
    values: Values
    trust: Trust | None = Field(description="null in the first minute")
    alarms: list[Alarm] = Field(description="Those that are sounding, most urgent first")
    problems: list[str]
    unsaved: str | None = Field(description="Why rows are waiting in memory. It is among the problems too")
    pressure: list[float | None] = Field(description="With preview=true, the last 8 s at 25 Hz")


class WardStatus(BaseModel):
    """Every bed."""

    simulated: bool
    beds: list[BedStatus]


class Health(BaseModel):
    """`degraded` if a bed has failed or cannot save. A silent source is the bed's alarm, not the server's illness."""

    status: Literal["ok", "degraded"]
    version: str
    beds: dict[str, str] = Field(description="The state of each")
