"""Who labels. A set remembers the name that each login last used, so that colleagues who share it keep their own."""

import getpass
import json
from contextlib import suppress

from pvinet.errors import PvinetError
from pvinet.io.writing.files import write_text
from serving.annotate.collection import Collection

_FILE = ".annotate.names.json"


def last_name(collection: Collection) -> str:
    """The name to go on under: the one used before, or else the login, or "" for the page to ask."""
    names = _names(collection)
    return (names.get(_login()) if names else _newest_label_by(collection)) or _login()


def remember_name(collection: Collection, name: str) -> None:
    """A name is not worth stopping the work for, so a failure passes."""
    with suppress(OSError, PvinetError), collection.locked():
        write_text(collection.manifest.with_name(_FILE), json.dumps(_names(collection) | {_login(): name}))


def _login() -> str:
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return ""


def _names(collection: Collection) -> dict[str, str]:
    with suppress(OSError, ValueError, AttributeError):
        stored = json.loads(collection.manifest.with_name(_FILE).read_bytes())
        return {login: name for login, name in stored.items() if isinstance(name, str)}
    return {}


def _newest_label_by(collection: Collection) -> str:
    """For a set without the file. Only labels that were made on the page have a time."""
    with suppress(OSError, PvinetError):
        for entry in sorted(collection.entries(), key=lambda entry: -entry.annotations.stat().st_mtime):
            if entry.labelled_by and {"labelled_by", "labelled_at"} <= set(
                table := entry.read_annotations().fillna("")
            ):
                newest = max(zip(table["labelled_at"], table["labelled_by"], strict=True), default=("", ""))
                return str(newest[1]) if newest[0] else ""
    return ""
