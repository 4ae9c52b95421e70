"""Reading one cell as people and spreadsheets write it.

A function returns None for a cell that is not of its kind.
"""

import re
import unicodedata
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

# Text that stands for no value in any column.
_BLANKS = {"", "n/a", "#n/a", "nan", "null", "<na>"}
# These do so only among numbers and dates, since "none" or "NA" may be a level.
_PLACEHOLDERS = re.compile(r"n\.?a\.?|none|nil|nat|missing|\\n|[-–—.?*]+|#.+[!?]", re.I)
# A byte order mark, a space of no width, and the padding of fixed-width exports.
_INVISIBLE = "\ufeff\u200b\0"
_BOOLEANS = {"true": "True", "false": "False", "yes": "yes", "no": "no"}

_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|(?:USD|EUR|GBP|CHF|JPY)\b)"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<currency>{_CURRENCY})? ?(?P<inner_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<exponent>[eE][-+]?\d+)?"
    rf" ?(?P<unit>{_CURRENCY}|%|(?:°|[^\W\d_])[^\d\s]{{0,9}})?(?P<last_sign>-?)"
)
# For each decimal mark: plain digits or thousands (also India's), then the fraction.
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})"
        rf"(?:[{mark}](\d*))?"
    )
    for mark, other in (".,", ",.")
}
_SYMBOLS = str.maketrans("−–－．，’", "---.,'")

_CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
_TIME = re.compile(_CLOCK, re.I)
_DATE = re.compile(
    r"(?:[a-z]{3,9}, )?(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?"
    r"(?P<b>\d{1,4}|[a-z]{3,9})(?:(?:(?P=mark)|, |\. ) ?(?P<c>\d{1,4}))?"
    r"(?:,?[ T](?P<time>\d+:.*?) ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?)?",
    re.I,
)
_MONTH_NAMES = (
    "january february march april may june july august september october november "
    "december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# A year of two digits is the latest such year up to this one, as in strptime.
_LAST_SHORT_YEAR = 2068


def clean(cell: Any) -> Any:
    """Return a cell as a number, date, time or tidy text; None if it is missing."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return cell.astype(f"{cell.dtype.kind}8[us]").item()
    if isinstance(cell, Real | Decimal | np.bool_):
        return cell if cell == cell else None
    if isinstance(cell, date | time | timedelta):
        return cell
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    text = " ".join(unicodedata.normalize("NFC", text).strip(_INVISIBLE).split())
    return None if text.lower() in _BLANKS else text


def is_placeholder(cell: Any) -> bool:
    """Whether a cell says that there is no number or date."""
    return isinstance(cell, str) and bool(_PLACEHOLDERS.fullmatch(cell))


def as_level(cell: Any) -> str:
    """Return the text of a level, which is the same for 2, 2.0, "2" and "2.0"."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    text = str(cell)
    if text.endswith(".0") and text[:-2].lstrip("-").isdigit():
        return text[:-2]
    return _BOOLEANS.get(text.lower(), text)


def _match_number(text: str) -> tuple[re.Match[str] | None, bool]:
    """Also return whether it is in brackets, as accountants write a loss."""
    text = text.translate(_SYMBOLS).removeprefix("'")
    in_brackets = text.startswith("(") and text.endswith(")")
    return _NUMBER.fullmatch(text[1:-1] if in_brackets else text), in_brackets


def unit_of(cell: Any) -> str:
    """Return the currency or unit that is written with a number, if any."""
    match = _match_number(cell)[0] if isinstance(cell, str) else None
    return (match["currency"] or "") + (match["unit"] or "") if match else ""


def as_number(cell: Any, decimal: str) -> float | None:
    """Return a number without its unit. A percentage becomes a fraction."""
    if not isinstance(cell, str):
        return None if isinstance(cell, date | time | timedelta) else float(cell)
    match, in_brackets = _match_number(cell)
    if not match or not (parts := _DIGITS[decimal].fullmatch(match["digits"])):
        return None
    whole = re.sub(r"\D", "", parts[1])
    value = float(f"0{whole}.{parts[2] or 0}{match['exponent'] or ''}")
    is_negative = in_brackets or "-" in match.group("sign", "inner_sign", "last_sign")
    return (-value if is_negative else value) / (100 if match["unit"] == "%" else 1)


def as_hours(cell: Any) -> float | None:
    """Return a duration, or a time of day, in hours."""
    if isinstance(cell, timedelta):
        return cell.total_seconds() / 3600
    text = cell.strftime("%H:%M:%S.%f") if isinstance(cell, time) else cell
    if not (isinstance(text, str) and (match := _TIME.fullmatch(text))):
        return None
    hours, minutes, seconds, half = match.groups()
    whole = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    return whole + int(minutes) / 60 + float((seconds or "0").replace(",", ".")) / 3600


def as_days(cell: Any, dayfirst: bool) -> float | None:
    """Return a date in days since 1970. A time without a zone is taken as UTC."""
    if isinstance(cell, datetime):
        moment = cell if cell.tzinfo else cell.replace(tzinfo=timezone.utc)
        return (moment - _EPOCH).total_seconds() / 86400
    if isinstance(cell, date):
        return float((cell - _EPOCH.date()).days)
    if not (isinstance(cell, str) and (match := _DATE.fullmatch(cell))):
        return None
    day, hours = _calendar_day(match, dayfirst), as_hours(match["time"] or "0:00")
    if day is None or hours is None:
        return None
    if zone := match["zone"]:
        hours -= int(zone) + int(zone[0] + (match["minutes"] or "0")) / 60
    return (day - _EPOCH.date()).days + hours / 24


def _calendar_day(match: re.Match[str], dayfirst: bool) -> date | None:
    a, b, c = match.group("a", "b", "c")
    if c is None:  # A month: "2024-03" or "Mar 2024".
        day, (year, month) = "1", (a, b) if a.isdigit() and len(a) == 4 else (b, a)
    elif a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif b.isalpha() or (dayfirst and not a.isalpha()):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    # "1.2.10" is a version, and "10-12" a range.
    may_be_short = c is not None and (match["mark"] != "." or len(a) == len(b) == 2)
    try:
        number = int(year)
        if len(year) == 2 and may_be_short:
            number = _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - number) % 100
        elif len(year) != 4:
            return None
        return date(number, _MONTHS.get(month.lower()) or int(month), int(day))
    except ValueError:
        return None
