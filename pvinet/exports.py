"""The tables in other tools' forms."""

from pvinet.io.writing.exports import write_export

__all__ = ["write_export"]
