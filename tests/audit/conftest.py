"""A Dräger export small enough to audit by hand: 20 minutes of SIMV with volume guarantee, for an infant of 2 kg."""

import pytest

from tests.io.exports import DRAEGER_TIME, draeger_stamp

# Seconds, PIP, leak-compensated and expired volume, leak, minute volume, rate, spontaneous volume and rate. PEEP is 5.
BLOCKS = [
    (300, 18, 10, 9.5, 5, 0.5, 50, 6, 0),  # on target
    (100, 25, 7, 6, 55, 0.3, 50, 6, 0),  # a large leak, and Pmax is reached
    (200, 9, 13, 13, 5, 0.9, 80, 6, 0),  # the infant does the work
    # Here the target goes from 10 to 12 mL, and Pmax from 25 to 30 mbar.
    (540, 25, 12, 11, 15, 0.6, 60, 6, 20),
    (20, 25, 17, 17, 15, 0.6, 60, 6, 20),
    # One block for each exclusion.
    (6, 4, 12, 11, 15, 0.6, 60, 6, 20),
    (7, 25, 60, 60, 15, 0.6, 60, 6, 20),
    (8, 25, 12, 11, 15, 2.5, 60, 6, 20),
    (9, 25, 12, 11, 15, 0.6, 140, 6, 20),
    (10, "", 12, 11, 15, 0.6, 60, 6, 20),
]
ALARMS = [
    (2, "Tube obstructed", "NotActive"),
    *((300 + 10 * k, "Tidal volume < low Limit", "Active") for k in range(10)),
    *((304 + 10 * k + 5 * (k == 9), "Tidal volume < low Limit", "NotActive") for k in range(10)),
    (400, "Minute volume > high limit", "Active"),
    (450, "Minute volume > high limit", "Active"),
    (600, "Minute volume > high limit", "NotActive"),
    (500, "Check neonatal flow sensor", "Active"),
    (500, "Check neonatal flow sensor", "Active"),
    (1150, "Check neonatal flow sensor", "NotActive"),
    (1190, "=1+1 $\\frac$", "Active"),
]


def write_export(folder):
    readings = [values for seconds, *values in BLOCKS for _ in range(seconds)]
    measured = []
    for second, (pip, *others) in enumerate(readings):
        measured += [(second, f"{pip},5,,,,,,,"), (second + 0.002, ",," + ",".join(map(str, others)))]
    names = ("PIP [mbar]", "PEEP [mbar]", "VTmand [mL]", "VTemand [mL]", "% leak [%]", "MVe [L/min]", "RR [1/min]")
    names += ("VTspon [mL]", "RRspon [1/min]")
    settings = [(0, "VTi,VT,mL,,10"), (0, "Pmax,Pmax,mbar,,25"), (0, "Slope,Slope,s,,0.08")]
    settings += [(0, "ΔPsupp,Support,mbar,,10"), (600, "VTi,VT,mL,10,12"), (600, "Pmax,Pmax,mbar,25,30")]
    files = {
        "Measurement": (",".join(f"5001|{name}" for name in names), measured),
        "Setting": ("Id,Name,Unit,Value Old,Value New", settings),
        "Text": ("Id,Text", [(0, "1, Mode PC-SIMV"), (0, "2,/VG")]),
        "AlarmState": ("Id,Name,State New", [(at, f"1,{name},{state}") for at, name, state in sorted(ALARMS)]),
        "AlarmSetting": ("Id,Name,Value New", [(0, "MVe_HL,,0.8"), (0, "RR_HL,,90"), (600, "MVe_HL,,1.0")]),
    }
    folder.mkdir(exist_ok=True)
    for kind, (header, rows) in files.items():
        lines = [f"{DRAEGER_TIME},{header}", *(f"{draeger_stamp(at)},{cells}" for at, cells in rows), ""]
        (folder / f"CsvLogBase_2019-02-28_101905.924_slow_{kind}.csv").write_bytes("\r\n".join(lines).encode())
    return folder


@pytest.fixture(scope="session")
def export(tmp_path_factory):
    return write_export(tmp_path_factory.mktemp("export"))
