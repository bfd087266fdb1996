"""What the rules find, as labels to learn from. They are no truth to test against."""

from dataclasses import replace

from pvinet.annotated_set import KIND_LABELS, ONSET_LABELS
from pvinet.io.annotations import result_to_table
from pvinet.labelling.adding import Labelling
from pvinet.options import ScoreOptions
from pvinet.pipeline.offline import score_in_memory
from pvinet.recording import Recording
from rulebased.labels import EXCLUSIONS, INTERACTIONS, KEY_POINTS

LABELLED_BY = "model-labelled by pvinet's rules"


def weak_labels(recording: Recording, options: ScoreOptions | None = None) -> Labelling:
    """Label a recording with the rules, whichever detector the options name.

    >>> import pvinet
    >>> labelling = weak_labels(pvinet.read(pvinet.example_path()))
    >>> labelling.population, "inflation" in labelling.labels
    ('neonatal', True)
    """
    result = score_in_memory(recording, replace(options or ScoreOptions(), detector="rules", model=None))
    labels = (*ONSET_LABELS, *KIND_LABELS, *INTERACTIONS, *KEY_POINTS, *EXCLUSIONS)
    return Labelling(result_to_table(result), labels, LABELLED_BY, result.summary["population"])
