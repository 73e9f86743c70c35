"""The primary periods of a robust design: from intervals, headings, a column or dates."""

import numpy as np
import pandas as pd
import pytest

import mmjax as mm

CODES = np.array(
    [
        [1, 0, 1, 0, 1, 1, 0],
        [0, 1, 0, 1, 1, 0, 0],
        [1, 1, 0, 0, 0, 0, 1],
        [0, 0, 1, 1, 0, 1, 1],
        [1, 0, 0, 0, 1, 0, 0],
    ]
)
PRIMARY, SECONDARY = np.array([1, 1, 1, 2, 2, 4, 4]), np.array([1, 2, 3, 1, 2, 1, 2])
DATES = np.array([f"{2030 + primary}-06-0{day}" for primary, day in zip(PRIMARY, SECONDARY)])
INTERVALS = [0, 0, 1, 0, 2, 0]
DAILY = {"occasion_length": 1}


def log(**columns):
    """Each keyword is a column, with its value on each occasion."""
    at, row = np.nonzero(CODES.T)
    frame = pd.DataFrame(
        {"id": [f"K{each}" for each in row]} | {k: np.array(x)[at] for k, x in columns.items()}
    )
    return frame.sort_values("id", kind="stable").reset_index(drop=True)


def table(pattern):
    names = [pattern.format(p=p, s=s, y=2030 + p, d=d) for p, s, d in zip(PRIMARY, SECONDARY, DATES)]
    return pd.DataFrame(CODES, columns=names)


@pytest.mark.parametrize(
    ("source", "options", "first_time"),
    [
        (CODES, {"intervals": INTERVALS}, 1),
        (table("c{p}{s}"), {}, 1),
        (table("p{p}_{s}"), {}, 1),
        (table("{y}.{s}"), {}, 2031),
        (table("{d}"), {}, 1),
        (table("{d}"), {"primary_periods": "year"}, 2031),
        (log(primary=PRIMARY, secondary=SECONDARY), {}, 1),
        (log(session=PRIMARY, occasion=SECONDARY), {}, 1),
        (log(session=PRIMARY, occasion=range(1, 8)), {}, 1),
        (log(session=[f"S{each}" for each in PRIMARY], night=SECONDARY), {}, 1),
        (log(year=2030 + PRIMARY, session=SECONDARY), {}, 2031),
        (log(year=2030 + PRIMARY, night=SECONDARY), {"primary_periods": "year"}, 2031),
        (log(trip=PRIMARY, occasion=SECONDARY), {"primary_periods": None, "columns": {"primary": "trip"}}, 1),
        (log(session=range(1, 8)), {"intervals": INTERVALS}, 1),
        (log(primary=PRIMARY, occasion=SECONDARY, date=DATES), {}, 1),
        (log(occasion=SECONDARY, date=DATES), {"primary_periods": "year"}, 2031),
        (log(season=PRIMARY, date=DATES), DAILY, 1),
        (log(season=list("xxxccmm"), date=DATES), DAILY, 1),
        (log(date=DATES), DAILY, 1),
        (log(date=DATES), DAILY | {"primary_periods": 30}, 1),
        (log(date=DATES), DAILY | {"primary_periods": "year"}, 2031),
        (log(date=DATES), DAILY | {"primary_periods": "month", "intervals": INTERVALS}, 1),
        (log(year=2030 + PRIMARY, month=[6] * 7, day=SECONDARY), DAILY, 2031),
        (
            log(year=2030 + PRIMARY, month=[6] * 7, day=SECONDARY),
            DAILY | {"columns": {"primary": "year"}},
            2031,
        ),
    ],
)
def test_each_gives_the_same_design(source, options, first_time):
    data = mm.read_histories(source, **{"primary_periods": True} | options)
    assert np.array_equal(data.codes, CODES) and data.first_time == first_time and not data.doubts
    assert data.intervals == pytest.approx(INTERVALS, abs=0.005) and data.overview()["primaries"] == 3
    assert "robust design: 3 primary periods of 3, 2, 2 occasions" in data.describe()


def test_units_ranges_and_nights():
    with pytest.warns(mm.DataNotice, match="12, 24 months. Rates are for one month"):
        data = mm.read_histories(log(date=DATES), primary_periods="month", occasions=(3, 6), **DAILY)
    assert data.intervals.tolist() == [12, 0, 24]
    nights = log(
        date=[f"2030-{day}" for day in ["12-30 23:00", "12-31 01:00", "12-31 23:00"]]
        + ["2031-01-01 02:00"] * 4
    )
    data = mm.read_histories(nights, primary_periods="year", start="12:00", **DAILY)
    assert data.intervals.tolist() == [0]


def test_rows_with_no_period_are_set_aside():
    frame = log(primary=PRIMARY.astype(float), date=DATES)
    frame.loc[0, "primary"], frame.loc[1, "date"] = np.nan, ""
    data = mm.read_histories(frame, primary_periods=True, **DAILY)
    assert data.codes.sum() == CODES.sum() - 2
    assert data.set_aside == {"that lack a primary period": "row 1", "that lack a date": "row 2"}


def test_intervals_keep_an_empty_occasion_between_periods():
    frame = log(session=PRIMARY, occasion=[1, 2, 3, 5, 6, 7, 8])
    with pytest.warns(mm.DataNotice, match="None was made between 3 and 5"):
        assert mm.read_histories(frame, primary_periods=True).occasions == 7
    data = mm.read_histories(frame, primary_periods=True, intervals=[0, 0, 1, 0, 0, 2, 0])
    assert np.array_equal(data.codes, np.insert(CODES, 3, 0, axis=1))


def test_sessions_that_are_counted_afresh_each_year():
    frame = log(year=[2030] * 5 + [2031] * 2, session=[1, 1, 1, 2, 2, 1, 1], occasion=SECONDARY)
    assert "--column primary=year,session" in mm.read_histories(frame, primary_periods=True).doubts[0]
    data = mm.read_histories(frame, columns={"primary": "year,session"})
    assert np.array_equal(data.codes, CODES) and data.intervals.tolist() == [0, 0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (CODES, {}, "--intervals 0,0,1,0,0"),
        (CODES, {"intervals": [0, 0, -1, 0, 1, 0]}, "6 positive numbers"),
        (CODES, {"primary_periods": "week"}, "must be True"),
        (table("c{p}{s}"), {"primary_periods": "month"}, "needs dates"),
        (pd.DataFrame(CODES, columns=[f"occ{at}" for at in range(8, 15)]), {}, "Nothing tells"),
        (log(occasion=range(1, 8)), {}, "--column primary=NAME"),
        (log(date=[f"2030-06-{day:02}" for day in (1, 2, 4, 7, 11, 16, 22)]), DAILY, "do not fall plainly"),
        (log(date=DATES), {}, "--occasion-length"),
        (log(date=DATES), DAILY | {"start": "2031-06-01"}, "start afresh"),
        (log(primary=[1, 1, 2, 1, 2, 3, 3], date=DATES), DAILY, "overlap: row .* is of 2032-06-01"),
        (
            log(trip=PRIMARY, date=DATES),
            {"primary_periods": "year", "columns": {"primary": "trip"}},
            "not both",
        ),
    ],
)
def test_refusals(source, options, words):
    with pytest.raises(mm.InputError, match=words):
        mm.read_histories(source, **{"primary_periods": True} | options)
