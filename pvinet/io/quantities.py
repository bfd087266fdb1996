"""A weight or a tube size as people type it: in a flag, a manifest's cell or a form."""

import math
import re
from collections.abc import Mapping

from pvinet.errors import PvinetError
from pvinet.io.table.cells import WHOLE, shown, to_number

_LIGHTEST_KG, _HEAVIEST_KG = 0.2, 350
_PER_KG = {
    **dict.fromkeys(("", "kg", "kgs", "kilo", "kilos", "kilogram", "kilograms"), 1),
    **dict.fromkeys(("g", "gr", "gram", "grams"), 1000),
}
_NUMBER_AND_UNIT = re.compile(r"(.*?)\s*([a-z]*)\.?", re.DOTALL)


def parse_weight(text: str) -> float | None:
    """A body weight in kg, or None if the text is empty or says that there is none.

    >>> [parse_weight(text) for text in ("1,2", "1.8 kg", "850 g", "1,250 g", "")]
    [1.2, 1.8, 0.85, 1.25, None]
    """
    weight_kg = _quantity(text, _PER_KG, "a weight. Write it as 1.2, 1,2 kg or 1200 g")
    if weight_kg is not None and not _LIGHTEST_KG <= weight_kg <= _HEAVIEST_KG:
        in_grams = f" If it is in grams, write '{weight_kg:g} g'." * (_HEAVIEST_KG < weight_kg < 20_000)
        raise PvinetError(
            f"A weight of {weight_kg:g} is not plausible. Give it in kg, from {_LIGHTEST_KG:g} to {_HEAVIEST_KG:g}."
            + in_grams
        )
    return weight_kg


def parse_tube(text: str) -> float | None:
    """A tube's inner diameter in mm, or None if the text is empty or says that there is none."""
    return _quantity(text, {"": 1, "mm": 1}, "a tube size. Write it as 2.5 or 2,5 mm")


def _quantity(text: str, units: Mapping[str, int], wanted: str) -> float | None:
    if (plain := to_number(text, None)) is not None:
        return None if math.isnan(plain) else plain
    match = _NUMBER_AND_UNIT.fullmatch(text.strip().lower()[:100])
    if match and match[2] in units:
        # Nobody weighs thousands of kilograms, or a few grams, so 1,250 is never in doubt.
        number = to_number(match[1], WHOLE if units[match[2]] > 1 else None)
        if number is not None and not math.isnan(number):
            return number / units[match[2]]
    raise PvinetError(f"{shown(text)} is not {wanted}.")
