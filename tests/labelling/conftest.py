import numpy as np
import pandas as pd
import pytest

SECONDS = 20


@pytest.fixture
def ventilated(tmp_path):
    """Write a passive lung that is inflated for 0.4 s at 0.5, 1.5 ... s, with any extra channels."""

    def write(rate_hz=100, name="infant.csv", **channels):
        time_s = np.arange(SECONDS * rate_hz) / rate_hz
        phase_s = (time_s - 0.5) % 1
        drive = 12 * np.interp(phase_s, [0, 0.08, 0.4, 0.46], [0, 1, 1, 0]) * (time_s >= 0.5)
        recoil, step = np.zeros(len(drive)), 1 - np.exp(-1 / (0.05 * rate_hz))
        for at in range(1, len(drive)):
            recoil[at] = recoil[at - 1] + step * (drive[at - 1] - recoil[at - 1])
        columns = {"time [s]": time_s, "pressure [mbar]": 5 + drive, "flow [L/min]": 0.5 * (drive - recoil)}
        extra = {name: shape(time_s, recoil) for name, shape in channels.items()}
        pd.DataFrame(columns | extra).round(4).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.fixture
def spans():
    return lambda table, label: table.loc[table["label"] == label, ["start_s", "end_s"]].to_numpy()
