"""Which classes are put before the person who labels. Only those are saved, and only for those does absence mean no."""

from collections.abc import Sequence

from pvinet.annotated_set import KIND_LABELS, KNOWN_LABELS, class_names, plain_name
from pvinet.errors import PvinetError
from pvinet.options import check_choice
from rulebased.labels import INTERACTIONS, KEY_POINTS

_INFLATIONS = ("inflation", *KIND_LABELS)
_GROUPS = {
    "interactions": INTERACTIONS,
    "inflations": _INFLATIONS,
    "efforts": ("effort",),
    # Whether a cycle has the points of pressure depends on its kind.
    "key_points": (*_INFLATIONS, *KEY_POINTS),
}


def choose_classes(listed: str | None, own: Sequence[str], blind: bool) -> tuple[str, ...]:
    """The classes that `--labels` and `--class` ask for. Without proposals, all of them would be too much to draw."""
    default = ["interactions"] if blind else list(_GROUPS)
    classes = ["breath", "artefact"]
    for name in default if listed is None else filter(None, map(plain_name, listed.split(","))):
        check_choice("choice of --labels", name, (*_GROUPS, *INTERACTIONS))
        classes += _GROUPS.get(name, [name])
    for name in class_names(own):
        if name in KNOWN_LABELS:
            raise PvinetError(f"'{name}' is one of pvinet's own labels. Give your class another name.")
        classes.append(name)
    return tuple(dict.fromkeys(classes))


def cycle_classes(classes: Sequence[str]) -> list[str]:
    """Those that a cycle has or has not: the interactions, then the user's own."""
    return [name for name in INTERACTIONS if name in classes] + [name for name in classes if name not in KNOWN_LABELS]
