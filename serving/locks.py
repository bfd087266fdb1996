"""A lock between processes that the system gives back when its holder dies."""

from pvinet.io.writing.locks import try_lock

__all__ = ["try_lock"]
