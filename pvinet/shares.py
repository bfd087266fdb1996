"""The one way in which a share is written for a reader. `percent` of `serving/web/static/labels.js` mirrors it."""

import math


def percent(value: float | None) -> str:
    """Whole percents, with a decimal under 10 and over 99. Never 0% or 100% unless it is.

    Halves go up. Files hold two decimals, so this rounds to those first: a share reads the same whether it came from a
    file or from its counts.

    >>> [percent(value) for value in (0, 0.04, 5.25, 12.497, 12.5, 99.5, 100)]
    ['0%', '<0.1%', '5.3%', '13%', '13%', '99.5%', '100%']
    """
    if value is None or not math.isfinite(value):
        return "–"
    if value < 0:
        return f"-{percent(-value)}" if value <= -0.1 else "0%"
    hundredths = round(100 * round(value, 2))
    if 0 < value < 100 and not 10 <= hundredths <= 9990:
        return "<0.1%" if value < 1 else ">99.9%"
    if 0 < hundredths < 995 or 9900 < hundredths < 10_000:
        return f"{(hundredths + 5) // 10 / 10:.1f}%"
    return f"{(hundredths + 50) // 100}%"
