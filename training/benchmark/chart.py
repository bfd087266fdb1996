"""The F1 of each method and class at a glance."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from pvinet import style
from pvinet.evaluation import Evaluation
from rulebased.labels import INTERACTIONS
from training.benchmark import boosting

_LABELS = ("inflation", "effort", *INTERACTIONS)


def f1_chart(cohorts: Mapping[str, Mapping[str, Evaluation]]) -> Figure:
    """A panel per cohort, by its title, with a dot and a 95% interval per method and class."""
    title = "F1 on simulated infants, against the simulator's truth"
    figure, axes = style.new_figure(1, len(cohorts), size_in=(10, 5), title=title, sharey=True)
    for axis, (cohort, methods) in zip(axes, cohorts.items(), strict=True):
        for place, ((name, evaluation), marker) in enumerate(zip(methods.items(), "osD", strict=True)):
            own = INTERACTIONS if name == boosting.NAME else _LABELS
            scores = evaluation.scores[evaluation.scores.index.isin(own)].reindex(_LABELS)
            heights, colour = np.arange(len(_LABELS)) + 0.22 * (place - 1), style.PALETTE[place]
            axis.hlines(heights, scores["f1_low"], scores["f1_high"], colour, linewidth=1)
            axis.plot(scores["f1"], heights, marker, color=colour, markersize=4.5, label=name)
        axis.set(xlim=(-0.02, 1.02), ylim=(len(_LABELS) - 0.5, -0.5), xlabel="F1", title=cohort)
        axis.set_yticks(range(len(_LABELS)), _LABELS)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
