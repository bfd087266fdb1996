"""A compiled reader of plain rows, for long files. It marks every other line as odd, and leaves it to Python.

It releases the interpreter lock, and gives the same bits as `float`: a whole number below 2^53 divided by a power of
ten is rounded once, correctly. Numbers with more digits or an exponent are set aside for a library to round.
"""

import numpy as np

from rulebased.kernels import kernel

# What a column is for, unless it is a number to store in a row of the table.
SKIP, STAMP, DATE, SURPLUS = -1, -2, -3, -4

_NEWLINE, _RETURN, _SPACE, _QUOTE, _MINUS, _POINT, _COMMA, _COLON, _ZERO, _HASH, _PERCENT = b'\n\r "-.,:0#%'
_PLUS, _E = b"+e"
_EXACT = 2**53
_MOST_DIGITS = 18
_POWERS_OF_TEN = 10.0 ** np.arange(_MOST_DIGITS + 1)
_KEY_MASK = 2**52 - 1
# Unsigned positions spare the compiled code a test for negative indexes at every byte.
_ONE = np.uint64(1)


@kernel
def scan(
    data: np.ndarray,
    uses: np.ndarray,
    separator: int,
    marks: tuple[int, int],
    table: np.ndarray,
    starts: np.ndarray,
    odd: np.ndarray,
    keys: np.ndarray,
    aside: np.ndarray,
    places: np.ndarray,
) -> tuple[int, int]:
    """Read as many lines as `odd` is long. It is one function because calls would cost more than the work.

    Args:
        data: Bytes that end in a line feed.
        uses: For each column, its row in `table` or what else it is for. The last holds for all further columns.
        separator: The byte between cells.
        marks: The bytes that are a decimal mark.
        table: Takes the numbers; cells that are empty or absent leave it as it is. Row 0 takes a stamp's seconds.
        starts: Takes the position of each line.
        odd: Takes whether a line is left to Python.
        keys: Takes a hash of all that a line's stamp says besides its seconds.
        aside: Takes the text of the numbers that are set aside, one a line.
        places: Takes their positions in the flattened table.

    Returns:
        How much of `aside` and of `places` is filled.
    """
    at, filled, count = np.uint64(0), 0, 0
    for line in range(len(odd)):
        starts[line] = at
        is_odd = data[at] == _HASH or data[at] == _PERCENT
        column, key, byte = 0, 0, 0
        while byte != _NEWLINE:
            use = uses[min(column, len(uses) - 1)]
            column += 1
            byte = int(data[at])
            if use == SKIP and byte > _QUOTE:  # the commonest cell needs none of the tests below
                while byte != separator and byte != _NEWLINE:
                    at += _ONE
                    byte = int(data[at])
                at += _ONE
                continue
            while byte == _SPACE:
                at += _ONE
                byte = int(data[at])
            quoted = byte == _QUOTE
            end = _QUOTE if quoted else separator
            if quoted:
                at += _ONE
                byte = int(data[at])

            if use in (STAMP, DATE):
                colons = 0
                while byte != end and byte != _NEWLINE and (colons < 2 or use == DATE):
                    key = (key * 131 + byte) & _KEY_MASK
                    colons += byte == _COLON
                    at += _ONE
                    byte = int(data[at])

            if use >= 0 or use == STAMP:
                cell, negative = at, byte == _MINUS and use >= 0
                if negative:
                    at += _ONE
                    byte = int(data[at])
                whole, first = 0, at
                while _ZERO <= byte <= _ZERO + 9:
                    whole = whole * 10 + (byte - _ZERO)
                    at += _ONE
                    byte = int(data[at])
                digits, decimals = np.int64(at - first), np.int64(0)
                is_odd |= use == STAMP and (digits != 2 or whole > 59)
                is_mark = byte == marks[0] or byte == marks[1]
                if byte != end and (is_mark or (use == STAMP and byte in (_POINT, _COMMA, _COLON))):
                    at += _ONE
                    byte, first = int(data[at]), at
                    while _ZERO <= byte <= _ZERO + 9:
                        whole = whole * 10 + (byte - _ZERO)
                        at += _ONE
                        byte = int(data[at])
                    decimals = np.int64(at - first)
                    is_odd |= decimals == 0
                is_hard = digits + decimals > _MOST_DIGITS or whole > _EXACT
                if byte | _SPACE == _E and use >= 0:  # that bit makes a letter small
                    at += _ONE
                    if data[at] == _MINUS or data[at] == _PLUS:
                        at += _ONE
                    byte, first = int(data[at]), at
                    while _ZERO <= byte <= _ZERO + 9:
                        at += _ONE
                        byte = int(data[at])
                    is_hard = True
                    is_odd |= at == first
                if digits + decimals == 0:
                    is_odd |= negative or is_hard
                elif is_hard:
                    is_odd |= use == STAMP
                    if not is_odd:
                        while cell < at:
                            aside[filled] = _POINT if data[cell] == _COMMA else data[cell]
                            cell, filled = cell + _ONE, filled + 1
                        aside[filled], places[count] = _NEWLINE, use * len(odd) + line
                        filled, count = filled + 1, count + 1
                else:
                    value = whole / _POWERS_OF_TEN[decimals]
                    table[max(use, 0), line] = -value if negative else value

            if use == SKIP:
                while byte != end and byte != _NEWLINE:
                    at += _ONE
                    byte = int(data[at])
            else:
                while byte != end and byte != _NEWLINE:
                    if use == STAMP:
                        key = (key * 131 + byte + 256) & _KEY_MASK
                    else:
                        is_odd |= byte != _SPACE and byte != _RETURN
                    at += _ONE
                    byte = int(data[at])

            if quoted:
                is_odd |= byte == _NEWLINE
                while byte != _NEWLINE and byte != separator:
                    at += _ONE
                    byte = int(data[at])
                    is_odd |= byte != separator and byte != _NEWLINE and byte != _RETURN
            at += _ONE
        odd[line], keys[line] = is_odd, key
    return filled, count
