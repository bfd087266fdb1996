"""A closed-loop simulator of a patient on a ventilator, with exact truth.

`patient` draws the parameters, `course` plans what happens to the patient over time, `loop` steps `muscles`,
`ventilator` and `lung` together, `sensors` degrades the result and `truth` labels it.
"""

from training.simulator.patient import Cohort, Patient, load_cohort
from training.simulator.simulation import Simulation, simulate

__all__ = ["Cohort", "Patient", "Simulation", "load_cohort", "simulate"]
