"""One resistance and one elastance on a ventilator. It shares no code with the simulator, and no model has seen it."""

from dataclasses import dataclass

import numpy as np

_STEP_S, _STEPS_PER_SAMPLE = 0.001, 10
_SETTLING_CYCLES = 3
# Of PEEP before the first inflation.
_LEAD_S = 0.2
_PRESSURE_NOISE_MBAR, _FLOW_NOISE_L_PER_MIN = 0.05, 0.03
# By weight, inner diameter in mm and length in cm (Kim and others 2019, table 2, less the 2 cm that are cut off).
_TUBES = ((1.5, 2.5, 16.0), (2.5, 3.0, 17.5), (4.0, 3.5, 18.0))


@dataclass(frozen=True)
class TextbookLung:
    """Pressure control of a passive lung. A `tube` follows Jarreau's law and has no inertia.

    `leak` is the share of an inflation's volume that does not return. It escapes between tube and lung, in proportion
    to pressure or, through an `orifice`, to its root.
    """

    weight_kg: float
    elastance_mbar_per_ml: float
    resistance_mbar_s_per_l: float
    rise_s: float = 0.08
    inspiration_s: float = 0.4
    cycle_s: float = 1.2
    peep_mbar: float = 5
    leak: float = 0
    tube: bool = False
    orifice: bool = False

    @classmethod
    def drawn(cls, rng: np.random.Generator, leak: float, tube: bool) -> "TextbookLung":
        """An infant of 0.6 to 3.9 kg with a compliance of 0.4 to 1.2 mL/mbar/kg."""
        weight_kg = rng.uniform(0.6, 3.9)
        elastance, resistance = 1 / (rng.uniform(0.4, 1.2) * weight_kg), rng.uniform(50, 120) / weight_kg**0.5
        times_s = (round(rng.uniform(*limits), 2) for limits in ((0.02, 0.15), (0.3, 0.5), (1.1, 1.7)))
        rise_s, inspiration_s, cycle_s = times_s
        peep_mbar, orifice = rng.uniform(4, 8), rng.random() < 0.5
        return cls(weight_kg, elastance, resistance, rise_s, inspiration_s, cycle_s, peep_mbar, leak, tube, orifice)

    def signals(self, duration_s: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Pressure in mbar and flow in L/min at 100 Hz, with white noise."""
        opening = 0.01 * self.leak
        for _ in range(4 if self.leak else 0):
            flow = self._cycle(opening)[1]
            inspired = flow[round(100 * _LEAD_S) : round(100 * (_LEAD_S + self.inspiration_s + self.rise_s))].clip(0)
            leak = 1 + flow.clip(max=0).sum() / inspired.sum()
            opening *= self.leak / (1 - self.leak) * (1 - leak) / leak
        pressure, flow = (np.resize(signal, round(100 * duration_s)) for signal in self._cycle(opening))
        return rng.normal(pressure, _PRESSURE_NOISE_MBAR), rng.normal(0.06 * flow, _FLOW_NOISE_L_PER_MIN)

    def _cycle(self, opening: float) -> tuple[np.ndarray, np.ndarray]:
        """Pressure and flow (mL/s) once they repeat."""
        time_s = np.arange(round(self.cycle_s / _STEP_S)) * _STEP_S - _LEAD_S
        corners_s = (0, self.rise_s, self.inspiration_s, self.inspiration_s + self.rise_s)
        inflating_mbar = 5.5 * self.weight_kg * self.elastance_mbar_per_ml + 2
        pressure = self.peep_mbar + inflating_mbar * np.interp(time_s, corners_s, (0, 1, 1, 0))
        mm, cm = next(size for below_kg, *size in _TUBES if self.weight_kg < below_kg)
        linear, curved = (0.980665 * cm * self.tube * k for k in (0.0319 * mm**-4, 0.0203 * mm**-4.25))
        resistance, power = self.resistance_mbar_s_per_l / 1000, 0.5 if self.orifice else 1
        alveolar, flow, flows = self.peep_mbar, 0.0, []
        for airway in pressure.tolist() * _SETTLING_CYCLES:
            for _ in range(2):
                tube = linear + curved * abs(flow) ** 0.5
                lost = opening * (airway - tube * flow) ** power
                flow = (airway - alveolar + resistance * lost) / (resistance + tube)
            alveolar += self.elastance_mbar_per_ml * (flow - lost) * _STEP_S
            flows.append(flow)
        return pressure[::_STEPS_PER_SAMPLE], np.array(flows[-len(pressure) :: _STEPS_PER_SAMPLE])
