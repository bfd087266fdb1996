"""How well a detector finds what was labelled. `docs/reference/evaluation.md` gives the rules of scoring.

`evaluate` scores an annotated set on disk. In memory, `compare` scores one result and `Evaluation` pools many.
`draw_sample` and `check_index` check the index of one recording.
"""

from pvinet.evaluation.checked import check_index
from pvinet.evaluation.comparison import Comparison, compare
from pvinet.evaluation.sampling import draw_sample
from pvinet.evaluation.scores import Evaluation
from pvinet.evaluation.sets import evaluate

__all__ = ["Comparison", "Evaluation", "check_index", "compare", "draw_sample", "evaluate"]
