"""Made-up files of loggers that stamp their rows as they arrive, and of LabChart."""

import random
from datetime import datetime, timedelta

from tests.io.exports import MBAR_PER_CMH2O, START, samples

PRESSURE, FLOW = "Airway_pressureDrgWaveExport.csv", "Flow_inspiratory_expiratoryDrgWaveExport.csv"
LOCAL = START.replace(tzinfo=None)


def arrivals(times_s, longest_s, seed=0, counting=True):
    """Rows come in bursts, late. Within one they share a stamp, or the logger counts on from it."""
    chance, step_s, stamps = random.Random(seed), times_s[1] - times_s[0], []
    while len(stamps) < len(times_s):
        burst = times_s[len(stamps) :][: chance.randint(1, max(1, round(longest_s / step_s)))]
        steady = [time_s for index, time_s in enumerate(burst) if time_s - burst[0] < (index + 0.5) * step_s]
        arrived_s = steady[-1] + chance.uniform(0, longest_s / 4)
        stamps += [arrived_s + counting * index * step_s for index in range(len(steady))]
    return stamps


def vscapture(rows, stamps_s=None, form="%d-%m-%Y %H:%M:%S.%f"):
    """The lines of both files, from rows of time, pressure and flow."""
    files = {PRESSURE: [], FLOW: []}
    for (time_s, *values), stamp_s in zip(rows, stamps_s or [row[0] for row in rows], strict=True):
        moment = START + timedelta(milliseconds=round(stamp_s * 1000))
        for lines, value in zip(files.values(), values, strict=True):
            mark = "InspStart" * (time_s % 1 == 0)
            lines.append(f"{moment.strftime(form)[:23]},{round(moment.timestamp() * 1000)},{value:.4f},{mark}\r")
    return files


def ventmap(rows, stamps_s=None, each_row=False, start=LOCAL, form=None):
    """A stamp before each breath of a second, or in each row."""
    lines, form = [], form or ("%Y-%m-%d %H:%M:%S.%f000" if each_row else "%Y-%m-%d-%H-%M-%S.%f")
    for (time_s, pressure, flow), stamp_s in zip(rows, stamps_s or [row[0] for row in rows], strict=True):
        stamp = (start + timedelta(seconds=stamp_s)).strftime(form)
        before = f"{stamp}, " * each_row
        if time_s % 1 == 0:
            lines += [f"{before}BE"] * bool(lines) + [stamp] * (not each_row) + [f"{before}BS, S:{int(time_s)},"]
        lines.append(f"{before}{flow:.4f}, {pressure / MBAR_PER_CMH2O:.4f}")
    return lines


def labchart(seconds=4, rate_hz=100, after_s=0, swapped=False, timed=True, first_s=0):
    """One block. If `swapped`, flow comes first and both have other units."""
    moment = LOCAL + timedelta(seconds=after_s)
    head = [
        f"Interval=\t{1000 / rate_hz:g} ms",
        f"ExcelDateTime=\t{(moment - datetime(1899, 12, 30)) / timedelta(days=1):.16e}\t{moment:%m/%d/%y %H:%M:%S.%f}",
        "TimeFormat=\tStartOfBlock",
        "DateFormat=\t",
        "ChannelTitle=\t" + ("Flow\tPaw" if swapped else "Paw\tFlow") + "\tEMG",
        "Range=\t10.000 V\t10.000 V\t2.000 mV",
        "UnitName=\t" + ("mL/s\tkPa" if swapped else "mbar\tL/min") + "\t*",
        "TopValue=\t50\t10\t*",
        "BottomValue=\t0\t-10\t*",
    ]
    return head + [
        f"{first_s + t:.4f}\t" * timed
        + (f"{f / 0.06:.4f}\t{p / 10:.5f}" if swapped else f"{p:.4f}\t{f:.4f}")
        + f"\t{rate_hz}"
        + "\t#* flow sensor changed, pressure checked" * (t == 0.02)
        for t, p, f in samples(seconds, rate_hz)
    ]
