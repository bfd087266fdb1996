"""`pvinet annotate`."""

from pvinet.errors import PvinetError


def annotate() -> None:
    """Label breaths on a local page, starting from the model's proposals."""
    raise PvinetError("The annotation page is not in this build.")
