"""What a user decides about a result: the period, the exclusions, and the labels that correct and check it.

The pipeline scores the signal as it always does. Its rows are edited on their way to the tables and the summary.
"""

from typing import TYPE_CHECKING

from pvinet.options import Selection
from pvinet.recording import Recording

if TYPE_CHECKING:
    from pvinet.pipeline.offline import Edits


def edits_for(recording: Recording, selection: Selection) -> "Edits | None":
    """What `score_in_memory` and `score_to_folder` take. Bad times and labels are refused here, before any scoring."""
    if selection == Selection():
        return None
    from pvinet.selection.editor import Editor  # it loads pandas, which plain scoring does without

    return Editor(recording, selection)
