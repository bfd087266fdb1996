"""What the user tells the audit. Each field is also a flag of `pvinet audit`."""

from dataclasses import dataclass

from pvinet.options import check_range, flag


@dataclass(frozen=True)
class GivenSettings:
    """Ventilator settings that held for the whole recording. Each takes the place of a logged one."""

    vt_target_ml: float | None = flag("--target", "ML", "The target of volume guarantee, in mL (not per kg).")
    pmax_mbar: float | None = flag("--pmax", "MBAR", "The pressure limit of volume guarantee.")
    slope_s: float | None = flag("--rise-time", "SECONDS", "The set pressure rise time.")
    ti_s: float | None = flag(
        "--ti", "SECONDS", "For waveforms of SIMV with pressure support: inflations of another length are supported."
    )

    def __post_init__(self) -> None:
        check_range("target volume", self.vt_target_ml, 0.5, 2000, "mL")
        check_range("Pmax", self.pmax_mbar, 4, 100, "mbar")
        check_range("rise time", self.slope_s, 0, 2, "seconds")
        check_range("set inspiratory time", self.ti_s, 0.1, 5, "seconds")
