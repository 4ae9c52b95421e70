"""Numbers as spreadsheets show them: with units, thousands and either decimal mark."""

import re
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array

_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|(?:USD|EUR|GBP|CHF|JPY)\b)"
# Accountants write a loss in brackets, or with the sign last.
_NUMBER = re.compile(
    rf"'?(?P<loss>\()?(?P<sign>[-+]?) ?(?P<currency>{_CURRENCY})? ?(?P<inner_sign>-?)"
    r"(?P<value>(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?:[eE][-+]?\d+)?)(?P<space> ?)"
    rf"(?P<unit>{_CURRENCY}|%|(?:°|[^\W\d_])[^\d\s]{{0,9}})?(?P<last_sign>-?)(?(loss)\))"
)
# For each decimal mark: plain digits or thousands (also India's), then the fraction.
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})"
        rf"([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
# Cells of one pattern are read alike, so the expressions above see few of them.
_TO_PATTERN = str.maketrans("23456789−–－．，’", "11111111---.,'")
_TO_PLAIN = {
    ".": str.maketrans("．−", ".-", ",，'’ "),
    ",": str.maketrans(",，−", "..-", ".．'’ "),
}


class _Pattern(NamedTuple):
    """Where a cell's digits are, which decimal marks fit them, and what is around."""

    span: slice = slice(0)
    marks: str = ""
    sign: float = 1.0
    unit: str = ""
    may_be_label: bool = False


def _pattern(text: str) -> _Pattern:
    if not (match := _NUMBER.fullmatch(text)):
        return _Pattern()
    unit = (match["currency"] or "") + (match["unit"] or "")
    is_negative = match["loss"] or "-" in match.group("sign", "inner_sign", "last_sign")
    return _Pattern(
        slice(*match.span("value")),
        "".join(mark for mark in ".," if _DIGITS[mark].fullmatch(match["digits"])),
        -1.0 if is_negative else 1.0,
        unit,
        len(unit) == 1 and unit.isalpha() and not match["space"],
    )


def read_numbers(cells: list[Any]) -> tuple[Array, Array, Array]:
    """Return the values with a decimal point and with a comma, and each cell's unit.

    A value is NaN where the cell is no number under that mark.
    """
    keys = [c.translate(_TO_PATTERN) if isinstance(c, str) else "" for c in cells]
    distinct = {key: _pattern(key) for key in set(keys)}
    patterns = [distinct[key] for key in keys]
    typed = [np.nan if isinstance(cell, str) else cell for cell in cells]

    def values(mark: str) -> Array:
        plain = _TO_PLAIN[mark]
        numbers = [
            p.sign * float(cell[p.span].translate(plain)) if mark in p.marks else number
            for cell, p, number in zip(cells, patterns, typed, strict=True)
        ]
        return np.array(numbers, dtype=np.float64)

    with_point, with_comma = values("."), values(",")
    # Among plain numbers, "2b" is a stage and "12k" is thousands; neither has a unit.
    has_letter = np.array([each.may_be_label for each in patterns], dtype=bool)
    if 2 * has_letter.sum() < len(cells):
        with_point[has_letter] = with_comma[has_letter] = np.nan
    return with_point, with_comma, np.array([p.unit for p in patterns], dtype=object)
