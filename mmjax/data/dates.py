"""Dates as people write them, and the occasions into which they fall."""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from mmjax.data.table import as_text
from mmjax.errors import InputError, whole_number

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august"]
_MONTHS += ["september", "october", "november", "december"]
_UNITS = {"day": 1, "week": 7, "month": 1, "year": 12}
_TIME = re.compile(r"(?:T|,?\s+)\d{1,2}:\d\d.*$")
_CLOCK = re.compile(r"(?:^|T|\s)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\b)?", re.I)
_SERIAL = re.compile(r"[2-6]\d{4}(\.\d+)?")  # a spreadsheet's count of days


def second_of_day(text: str) -> float:
    """The time in some text, with a date or without; NaN if there is none."""
    if "." in text and _SERIAL.fullmatch(text) or re.fullmatch(r"0\.\d+", text):
        return round(float(text) % 1 * 86_400, 2)
    found = _CLOCK.search(text)
    if not found or int(found[1]) > 24 or int(found[2]) > 59:
        return np.nan
    hour = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def without_time(text: str) -> str:
    return text.partition(".")[0] if _SERIAL.fullmatch(text) else _TIME.sub("", text)


def month_number(text: str) -> str:
    """A month's English name, or three letters or more of it, as its number; other text as it is."""
    word = text.lower().rstrip(".")
    return next(
        (str(at + 1) for at, name in enumerate(_MONTHS) if len(word) > 2 and name.startswith(word)), text
    )


def _readings(text: str) -> dict[str, date]:
    """The date that some text is, in each order of day, month and year in which it is one."""
    text = without_time(text)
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
    """Days, counted as `date.toordinal` counts them. One order must fit them all."""
    if order not in (None, *ORDERS):
        raise InputError(f"date_order must be 'dmy', 'mdy' or 'ymd', not {order!r}.")
    readings, possible = [_readings(text) for text in texts], [order] if order else list(ORDERS)
    for at, found in enumerate(readings):
        if not any(each in found for each in possible):
            clash = f" in the order of the others ({' or '.join(possible)})" if found else ""
            raise InputError(
                f"{place(at)}: {texts[at][:40]!r} is not a date{clash}. Write dates as 2019-03-25."
            )
        possible = [each for each in possible if each in found]
    for at, found in enumerate(readings):
        meanings = {found[each]: each for each in possible}
        if len(meanings) > 1:
            options = " or ".join(f"{day.isoformat()} ({each})" for day, each in meanings.items())
            raise InputError(
                f"{place(at)}: the date {texts[at]!r} is ambiguous: it may be {options}. Say in which order "
                "day, month and year come, with date_order (--date-order)."
            )
    return np.array([found[possible[0]].toordinal() for found in readings], np.int64)


def option_days(values: Sequence[Any], order: str | None, option: str) -> np.ndarray:
    return parse_dates([as_text(value) for value in values], order, lambda at: option)


def day_text(day: int) -> str:
    return date.fromordinal(int(day)).isoformat()


def regular_breaks(start: int, last: int, length: int | str, anchored: bool) -> tuple[np.ndarray, str]:
    """Breaks from a day to past another, and their unit. Months and years are the calendar's unless `anchored`."""
    found = re.fullmatch(r"(\d*)\s*(d|w|m|y|day|week|month|year)?s?", str(length).strip().lower())
    if not found or not found[0]:
        raise InputError(
            f"occasion_length must be a number of days, or such as '2 weeks' or 'year', not {length!r}."
        )
    unit = next(name for name in _UNITS if name.startswith(found[2] or "d"))
    step = whole_number("occasion_length", int(found[1] or 1), 1, 10_000) * _UNITS[unit]
    if unit in ("day", "week"):
        return np.arange(start, max(last, start) + step + 1, step), unit
    first = date.fromordinal(start)
    first = first if anchored else first.replace(day=1, month=first.month if unit == "month" else 1)
    breaks: list[int] = []
    while len(breaks) < 2 or breaks[-1] <= last:
        year, month = divmod(first.year * 12 + first.month - 1 + step * len(breaks), 12)
        if year > 9999:
            raise InputError(
                "The occasions would run past the year 9999. Check the dates and occasion_length."
            )
        breaks.append(
            date(year, month + 1, min(first.day, calendar.monthrange(year, month + 1)[1])).toordinal()
        )
    return np.array(breaks), unit
