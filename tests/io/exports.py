"""Made-up exports in each ventilator's format, from a waveform with a closed form."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np

START = datetime(2019, 2, 28, 10, 19, 5, 924_000, tzinfo=timezone(timedelta(hours=1)))
HEADER = "time [s],pressure [mbar],flow [L/min]"
DRAEGER_TIME = "Time [ms],Date,Time,Rel.Time [s]"
MBAR_PER_CMH2O = 0.980665


def wave(time_s):
    """Pressure (mbar) and flow (L/min) of a lung of 1 mL/mbar and 80 mbar s/L, inflated once a second."""
    phase = 2 * np.pi * np.asarray(time_s)
    volume_ml, flow_ml_s = 6 * (1 - np.cos(phase)), 12 * np.pi * np.sin(phase)
    return 6 + volume_ml + 0.08 * flow_ml_s, 0.06 * flow_ml_s


def samples(seconds=4, rate_hz=100):
    """Rows of time, pressure and flow."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return list(zip(time_s.tolist(), *(signal.tolist() for signal in wave(time_s)), strict=True))


def table(seconds=4, rate_hz=100, header=HEADER, row=lambda t, p, f: f"{t:.6f},{p:.4f},{f:.4f}"):
    return [header, *(row(*sample) for sample in samples(seconds, rate_hz))]


def assert_is_wave(recording, seconds=4, tolerance=2e-4, edge=0):
    expected = wave(np.arange(round(seconds * 100)) / 100)
    assert recording.duration_s == seconds
    for found, truth in zip((recording.pressure, recording.flow), expected, strict=True):
        np.testing.assert_allclose(found[edge : len(found) - edge], truth[edge : len(truth) - edge], atol=tolerance)


def draeger_stamp(time_s, start=START):
    moment = start + timedelta(seconds=time_s)
    epoch_ms = round((moment - datetime(1970, 1, 1, tzinfo=UTC)).total_seconds() * 1000)
    return f"{epoch_ms},{moment:%Y-%m-%d},{moment:%H:%M:%S}.{epoch_ms % 1000:03},{int(time_s)}"


def draeger_fast(seconds=4, from_s=0):
    rows = [f"{draeger_stamp(t + from_s)},{p:.4f},{f:.4f},1.0000\r" for t, p, f in samples(seconds)]
    return [f"{DRAEGER_TIME},5001|Paw [mbar],5001|Flow [L/min],5001|Volume [mL]\r", *rows]


def draeger_slow():
    """The slow files by kind."""

    def lines(header, rows):
        return [f"{DRAEGER_TIME},{header}\r", *(f"{draeger_stamp(time_s)},{cells}\r" for time_s, cells in rows)]

    measured = "5001|PIP [mbar],5001|VTmand [L],5001|VTmand [mL],5001|% leak [%],8272|ΔPhf [mbar],5001|DCO2 [10*mL^2/s]"
    halves = [(0.1, "18.0000,0.0040,4.2500,,,"), (0.102, ",,,12.0000,20.0000,3.5000,surplus")]
    halves += [(1.1, "19.0000,0.0050,,,,"), (1.1, ",,,13.0000,,")]
    settings = [(0, "PEEP,PEEP,mbar,,6.0000"), (0, "VTi,VT,mL,,4.2500"), (0, "VTi,VT,L,,0.0040")]
    settings += [(0, "ΔPsupp,Support,mbar,,8.0000"), (2, "PEEP,PEEP,mbar,6.0000,7.0000"), (2.5, "PEEP,PEEP,mbar,6,7")]
    texts = [(0, "1, Mode PC-AC"), (0.01, "2,/VG"), (2, "Suction maneuver active,"), (3, "3,Mode PC-HFO")]
    alarms = [(0.5, "1,Tube obstructed,NotActive"), (1, '2,"Unheard of, so far",Active')]
    return {
        "Measurement": lines(measured, halves),
        "Setting": lines("Id,Name,Unit,Value Old,Value New", settings),
        "Text": lines("Id,Text", texts),
        "AlarmState": lines("Id,Name,State New", alarms),
        "AlarmSetting": lines("Id,Name,Value New", [(0, "MVe_LL,Low,0.1200"), (1, "RR_HL,High,90.0000")]),
    }


def pb840(seconds=4):
    lines = ["2016-02-17-08-43-02.525325"]
    for index, (_, pressure, flow) in enumerate(samples(seconds, 50)):
        lines += [f"BS, S:{index // 50},"] * (index % 50 == 0)
        lines += [f"{flow:.2f}, {pressure / MBAR_PER_CMH2O:.2f}"] + ["BE"] * (index % 50 == 49)
    return lines


def servo_u(seconds=4, start=datetime(2026, 2, 1, 23, 59, 58)):
    head = ["\ufeff[REC]", "Datum\t02/02/26 00:00:20", "Date format\tdd/MM/yy", "Decimal separator\tCOMMA"]
    head += ["PEEP\t6,0\tcmH2O", "", "[DATA]", "Tid\tFas\tLuftväg (cmH2O)\tFLÖDE (l/m)\tV (ml)\tTrigg"]
    return head + [
        f"{start + timedelta(seconds=t):%H:%M:%S:%f}"[:-3]
        + f"\tinsp.\t{p / MBAR_PER_CMH2O:.4f}\t{f:.4f}\t1,0".replace(".", ",")
        for t, p, f in samples(seconds)
    ]


def servo_tracker(seconds=4):
    head = ["% Servo Tracker", "% Pressure: scale: 0.010000 unit: cmH2O", "% Flow: scale: 0.000100 unit: l/s"]
    head += ["% Edi: scale: 0.010000 unit: uV", "%Timestamp\tDate\tTime\tB.Phase\tPressure\tFlow\tEdi\tCO2"]
    return head + [
        f"{index}\t2021-05-14\t15:43:{13 + t:05.2f}\t16\t{p / MBAR_PER_CMH2O * 100:.0f}\t{f / 60 * 1e4:.0f}\t250\t0"
        for index, (t, p, f) in enumerate(samples(seconds))
    ]


def fabian_waves(seconds=4):
    return table(
        seconds, 125, "Time,Pressure,Flow,Volume", lambda t, p, f: f"{t:.3f},{p / MBAR_PER_CMH2O:.4f},{f:.4f},1"
    )


def fabian_log(stamp="2018. 03. 05. 14:07:{:02}.250"):
    records = [
        "00=20.0|02=5.0|09=4.5|12=-32767|101=2|102=25.0|104=5.0|119=5.0|125=2|130=0.6|140=1|145=AB12|224=0",
        "00=21.0|02=5.0|09=4.7|12=10|101=2|102=25.0|104=5.0|119=5.0|125=2|130=0.6|140=1|224=1",
        "00=2#.0|02=6.0|09=4.9|12=11|101=3|102=22.0|104=6.0|119=-32765|125=0|130=0.6|140=1|224=2",
    ]
    lines = []
    for index, pairs in enumerate(records):
        lines += [f"{stamp.format(2 * index)};<ÿ01234567890{pairs}|0123456789>"]
        lines += [f"{stamp.format(2 * index + 1)};0A 1B 2C 3D 4E 5F 60 71", "é§garbled"]
    return lines
