"""How well a detector finds what was labelled. `docs/reference/evaluation.md` gives the rules of scoring.

`evaluate` scores an annotated set on disk. In memory, `compare` scores one result and `Evaluation` pools many.
"""

from pvinet.evaluation.comparison import Comparison, compare
from pvinet.evaluation.scores import Evaluation
from pvinet.evaluation.sets import evaluate

__all__ = ["Comparison", "Evaluation", "compare", "evaluate"]
