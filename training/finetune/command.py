"""`pvinet finetune`."""

from pathlib import Path
from typing import Annotated

import typer

from pvinet.errors import PvinetError


def finetune(
    manifest: Annotated[Path, typer.Argument(metavar="MANIFEST", help="An annotated set: its folder or manifest.csv.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The ONNX file to write.")],
) -> None:
    """Adapt the bundled model to your own labels."""
    raise PvinetError("Fine-tuning is not available in this version.")
