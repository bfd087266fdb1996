"""Placing the clock times of other files on a recording's time axis."""

from dataclasses import replace
from datetime import datetime, timedelta

from pvinet.ventilator_log import VentilatorLog


def seconds_after(start: datetime, moment: datetime) -> float:
    """If only one of the two names its zone, both are taken for the same local time."""
    if start.tzinfo is None or moment.tzinfo is None:
        start, moment = start.replace(tzinfo=None), moment.replace(tzinfo=None)
    return (moment - start).total_seconds()


def counted_from(log: VentilatorLog, start: datetime) -> VentilatorLog:
    """The same log with its times counting from another moment."""
    if log.start_time is None:
        return log
    shift_s = seconds_after(start, log.start_time)
    frames = {
        name: getattr(log, name) for name in ("measurements", "settings", "modes", "alarms", "alarm_limits", "messages")
    }
    shifted = {
        name: frame.assign(time_s=frame["time_s"] + shift_s) for name, frame in frames.items() if frame is not None
    }
    return replace(log, start_time=log.start_time - timedelta(seconds=shift_s), **shifted)
