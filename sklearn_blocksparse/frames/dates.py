"""Dates in days since 1970, and times and durations in hours, as pandas reads them."""

import re
from typing import Any

import numpy as np

from .._extras import import_extra
from .._typing import Array

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# pandas would take "5A" and "10-12" for dates, so it gets only a year with a month.
_HAS_MONTH = re.compile(
    rf"(?=.*\d{{4}})(.*{_MONTH}|.*\d[-/.] ?\d\d?[-/.] ?\d|\d\d?[-/]\d{{4}}$"
    r"|\d{4}[-/](0?\d|1[0-2])$|\d{4}-?Q[1-4]$)",
    re.I,
)
# After "3/14/", "14.03." or "14-Mar-". The likes of "1.2.10" are versions.
_SHORT_YEAR = re.compile(
    rf"^(\d\d?([-/])\d\d?\2|\d\d\.\d\d\.|\d\d?[-/. ]*{_MONTH}[-/. ]*"
    rf"|{_MONTH}[-/. ]+\d\d?[-/., ]+)(\d\d)\b",
    re.I,
)
# A year of two digits is the latest such year up to this one, as in strptime.
_LAST_SHORT_YEAR = 2068
_DAY_AND_MONTH = re.compile(r"[a-z, ]*(\d\d?)[-/.] ?(\d\d?)[-/.] ?\d{4}", re.I)
_CLOCK = re.compile(r"(\d+):(\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)?", re.I)
# The name of a zone is left out, since few names are unique.
_TIME_OF_DAY = re.compile(
    r"[T ,:]+(\d\d?:\d\d[\d:.,]*(?: ?[AaPp]\.?[Mm]\.?)?)(?: [A-Z]{3,4}\b)?"
)
# pandas would take a bare number for nanoseconds, and "5D" for days.
_DURATION = re.compile(r"\d:\d|\d ?(day|hour|h |min|sec)|^P(\d+D)?T\d")


def in_days(series: Any) -> Array:
    """Return a pandas column of dates. A time without a zone is taken as UTC."""
    moments = import_extra("pandas").to_datetime(series, utc=True).dt.tz_convert(None)
    return (moments.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def in_hours(values: Any) -> Array:
    """Return durations, or the text of some; NaN where it is none."""
    pd = import_extra("pandas")
    hours = pd.to_timedelta(values, errors="coerce") / pd.Timedelta(hours=1)
    return hours.to_numpy(np.float64, na_value=np.nan)


def read_times(texts: list[str]) -> Array:
    """Return durations and times of day."""

    def as_duration(text: str) -> str | None:
        if not (match := _CLOCK.fullmatch(text)):
            return text if _DURATION.search(text) else None
        hours, minutes, seconds, half = match.groups()
        whole = int(hours) % 12 + 12 * (half in "pP") if half else hours
        return f"{whole}:{minutes}{(seconds or ':00').replace(',', '.')}"

    return in_hours([as_duration(text) for text in texts])


def read_dates(texts: list[str]) -> tuple[Array, Array]:
    """Return the dates with the month first, and with the day first; NaN if none."""
    pd = import_extra("pandas")
    # Most layouts are slow to parse, so each day and each clock is parsed only once.
    splits = [_TIME_OF_DAY.split(text, maxsplit=1) for text in texts]
    days = [each[0] if len(each) == 1 else " 0:00 ".join(each[::2]) for each in splits]
    clocks = [each[1] if len(each) > 1 else "0:00" for each in splits]
    (of_day, distinct_days), (of_clock, distinct_clocks) = (
        pd.factorize(np.array(part, dtype=object)) for part in (days, clocks)
    )
    fractions = read_times(list(distinct_clocks))[of_clock] / 24
    month_first, day_first = _read_days(list(distinct_days))
    return month_first[of_day] + fractions, day_first[of_day] + fractions


def _read_days(texts: list[str]) -> tuple[Array, Array]:
    pd = import_extra("pandas")

    def parse(days: list[str | None], dayfirst: bool) -> Array:
        options = {"format": "mixed", "errors": "coerce", "utc": True}
        series = pd.Series(days, dtype=object)
        return in_days(pd.to_datetime(series, dayfirst=dayfirst, **options))

    texts = [_SHORT_YEAR.sub(_with_century, text).strip() for text in texts]
    matches = [_DAY_AND_MONTH.match(text) for text in texts]
    leading = np.array([m.groups() if m else (0, 0) for m in matches], dtype=int)
    first, second = leading.reshape(-1, 2).T
    usual = parse([text if _HAS_MONTH.match(text) else None for text in texts], False)
    other = parse([match and match.string for match in matches], True)
    other = np.where(first > 0, other, usual)
    # pandas swaps the two where only that makes a date, which would hide the order.
    return np.where(first > 12, np.nan, usual), np.where(second > 12, np.nan, other)


def _with_century(match: re.Match[str]) -> str:
    return f"{match[1]}{_LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - int(match[3])) % 100}"


def has_short_year(text: str) -> bool:
    """Whether a date's year has two digits."""
    return bool(_SHORT_YEAR.match(text))
