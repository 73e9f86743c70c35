"""Dates as people write them, and the occasions into which they fall."""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.cells.table import as_text
from mmjax.errors import InputError, whole_number

DAY = 86_400  # seconds
EPOCH = date(1970, 1, 1).toordinal()  # NumPy's day 0
ORDERS = ("dmy", "mdy", "ymd")
# In English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "january januar janvier enero janeiro gennaio januari",
    "february februar février fevrier febrero fevereiro febbraio februari",
    "march märz maerz mrz mars marzo março maart",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dezembro dicembre",
)
_STARTS = [
    {name[:size] for name in names.split() for size in range(3, len(name) + 1)} - {"jui"} for names in _MONTHS
]
_TOO_LATE = "The occasions would run past the year 9999. Check the dates and occasion_length."
_UNITS = {"day": 1, "week": 7, "month": 1, "year": 12}
_TIME = re.compile(r"(?:T|,?\s+)\d{1,2}[:h]\d\d.*$")
_CLOCK = re.compile(r"(?:^|T|\s)(\d{1,2})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\b)?", re.I)
_CLOCK_ALONE = re.compile(r"\d{1,2}[:h]\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?\s?m\.?)?", re.I)
_OFFSET = re.compile(r":\d\d(?:[.,]\d+)?\s*(?:(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?|Z|UTC|GMT)$")
_SERIAL = re.compile(r"[2-6]\d{4}(\.\d+)?")  # a spreadsheet's count of days


def is_clock(text: str) -> bool:
    """Whether it is a time of day and nothing else."""
    return _CLOCK_ALONE.fullmatch(text) is not None


def is_compact_clock(text: str) -> bool:
    """As in 2105, 905, 210530 or 21.05, which are times only in a column of times."""
    return re.fullmatch(r"([01]?\d|2[0-3])([.h]?[0-5]\d){1,2}|[0-5]?\d", text) is not None


def offset_of(text: str) -> float:
    """The seconds by which a time says that it is ahead of UTC; NaN if it does not say."""
    found = _OFFSET.search(text)
    if not found:
        return np.nan
    return float(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0)) if found[1] else 0.0


def second_of_day(text: str, compact: bool = False) -> float:
    """The time in some text, with a date or without; NaN if there is none."""
    if compact and is_compact_clock(text):
        digits = re.sub(r"\D", "", text)
        digits = digits.zfill(4 if len(digits) < 5 else 6).ljust(6, "0")
        text = f"{digits[:2]}:{digits[2:4]}:{digits[4:]}"
    if "." in text and _SERIAL.fullmatch(text) or re.fullmatch(r"0\.\d+", text):
        return round(float(text) % 1 * DAY, 2)
    found = _CLOCK.search(text)
    if not found or int(found[1]) > 24 or int(found[2]) > 59:
        return np.nan
    hour = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def in_zone(moments: np.ndarray, zone: str) -> np.ndarray:
    """Seconds from day 0 in UTC, as the clocks of a zone show them."""
    whole = pd.DatetimeIndex(np.floor(moments - EPOCH * DAY).astype(np.int64).astype("M8[s]"), tz="UTC")
    try:
        local = whole.tz_convert(str(zone)).tz_localize(None).to_numpy("M8[s]").astype(np.int64)
    except (LookupError, ValueError, OSError, TypeError):
        raise InputError(
            f"time_zone: {zone!r} is not a zone. Name one such as Australia/Sydney or +10:00."
        ) from None
    return local + EPOCH * DAY + moments % 1


def without_time(text: str) -> str:
    return text.partition(".")[0] if _SERIAL.fullmatch(text) else _TIME.sub("", text)


def month_number(text: str) -> str:
    """A month's name, or three letters or more of it, as its number; other text as it is."""
    word = text.lower().rstrip(".")
    return (
        text if word.isdecimal() else next((str(at + 1) for at, x in enumerate(_STARTS) if word in x), text)
    )


def readings(text: str) -> dict[str, date]:
    """The date that some text is, in each order of day, month and year in which it is one."""
    text = without_time(text) if len(text) < 100 else ""
    if _SERIAL.fullmatch(text):
        return dict.fromkeys(ORDERS, date(1899, 12, 30) + timedelta(int(text)))
    words = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    words = [text[:4], text[4:6], text[6:]] if re.fullmatch(r"\d{8}", text) else words
    numbers, found = [month_number(word) for word in words], {}
    if len(words) != 3 or not all(number.isdecimal() and len(number) < 5 for number in numbers):
        return {}
    for order in ORDERS:
        year, month, day = (numbers[order.index(part)] for part in "ymd")
        if len(year) in (2, 4) and len(day) < 3 and all(words[order.index(part)].isdigit() for part in "yd"):
            full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
            if (
                full > 1000
                and 1 <= int(month) <= 12
                and 1 <= int(day) <= calendar.monthrange(full, int(month))[1]
            ):
                found[order] = date(full, int(month), int(day))
    if len(found) == 1 and (len(words[0]) == 4 or (words != numbers and len(words[2]) == 4)):
        return dict.fromkeys(ORDERS, *found.values())  # it shows its own order, whatever the others have
    if words[1] != numbers[1] and "dmy" in found:
        found.pop("ymd", None)  # 05-Mar-19, as spreadsheets write it
    return found


def parse_dates(texts: Sequence[str], order: str | None, place: Callable[[int], str]) -> np.ndarray:
    """Days, counted as `date.toordinal` counts them. One order must fit them all; -1 is no date in any order."""
    if order not in (None, *ORDERS):
        raise InputError(f"date_order must be 'dmy', 'mdy' or 'ymd', not {order!r}.")
    dated = {at: found for at, text in enumerate(texts) if (found := readings(text))}
    possible = [order] if order else list(ORDERS)
    for at, found in dated.items():
        if not any(each in found for each in possible):
            raise InputError(
                f"{place(at)}: {texts[at][:40]!r} is not a date in the order of the others ({' or '.join(possible)}). "
                "Write dates as 2019-03-25."
            )
        possible = [each for each in possible if each in found]
    for at, found in dated.items():
        meanings = {found[each]: each for each in possible}
        if len(meanings) > 1:
            options = " or ".join(f"{day.isoformat()} ({each})" for day, each in meanings.items())
            raise InputError(
                f"{place(at)}: the date {texts[at]!r} is ambiguous: it may be {options}. Say in which order "
                "day, month and year come, with date_order (--date-order)."
            )
    return np.array(
        [dated[at][possible[0]].toordinal() if at in dated else -1 for at in range(len(texts))], np.int64
    )


def option_moments(values: Sequence[Any], order: str | None, option: str) -> tuple[np.ndarray, np.ndarray]:
    """The days, and the times of day or NaN."""
    texts = [as_text(value) for value in values]
    days = parse_dates(texts, order, lambda at: option)
    for text, day in zip(texts, days):
        timed = text != without_time(text)
        if day < 0 or (timed and np.isnan(second_of_day(text))):
            raise InputError(
                f"{option}: {text[:40]!r} is not a date. Write it as 2019-03-25, or 2019-03-25 12:00."
            )
    return days, np.array([second_of_day(text) for text in texts])


def moment_text(moment: float) -> str:
    """Of seconds that are counted from day 0."""
    day, second = divmod(int(moment), DAY)
    return f"{day_text(day)} {second // 3600:02}:{second // 60 % 60:02}"


def day_text(day: int) -> str:
    return date.fromordinal(int(day)).isoformat()


def length_of(length: int | str) -> tuple[int, str]:
    """An occasion's length, in days or in months, and the unit in which it was given."""
    found = re.fullmatch(r"(\d*)\s*(d|w|m|y|day|week|month|year)?s?", str(length).strip().lower())
    if not found or not found[0]:
        raise InputError(
            f"occasion_length must be a number of days, or such as '2 weeks' or 'year', not {length!r}."
        )
    unit = next(name for name in _UNITS if name.startswith(found[2] or "d"))
    return whole_number("occasion_length", int(found[1][:20] or 1), 1, 10_000) * _UNITS[unit], unit


def regular_breaks(start: int, last: int, step: int, unit: str, anchored: bool) -> np.ndarray:
    """Breaks from a day to past another. Months and years are the calendar's unless `anchored`."""
    if max(last, start) + step >= date.max.toordinal():
        raise InputError(_TOO_LATE)
    if unit in ("day", "week"):
        return np.arange(start, max(last, start) + step + 1, step)
    first = date.fromordinal(start)
    first = first if anchored else first.replace(day=1, month=first.month if unit == "month" else 1)
    breaks: list[int] = []
    while len(breaks) < 2 or breaks[-1] <= last:
        year, month = divmod(first.year * 12 + first.month - 1 + step * len(breaks), 12)
        if year > 9999:
            raise InputError(_TOO_LATE)
        breaks.append(
            date(year, month + 1, min(first.day, calendar.monthrange(year, month + 1)[1])).toordinal()
        )
    return np.array(breaks)
