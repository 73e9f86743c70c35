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
MONTH_DAY = ["5/30", "5/31", "6/1", "6/29", "6/30", "8/30", "8/31"]
SUMMERS = ["2031_06", "2031_07", "2031_08", "2032_05", "2032_06", "2034_07", "2034_08"]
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
        (log(session=[1, 1, 1, 2, 2, 3, 3], date=DATES), DAILY | {"intervals": [1, 2]}, 1),
        (table("{y}.{s}"), {"intervals": [1, 2]}, 2031),
        (pd.DataFrame(CODES, columns=SUMMERS), {}, 2031),
        (
            log(session=[11, 11, 11, 12, 12, 2, 2], occasion=SECONDARY, date=DATES),
            {"occasion_order": [11, 12, 2], "intervals": [1, 2]},
            1,
        ),
        (table("c{p}{s}"), {"intervals": INTERVALS}, 1),
        (pd.DataFrame(CODES, columns=MONTH_DAY), {"intervals": INTERVALS}, 1),
        (log(primary=PRIMARY, occasion=SECONDARY, date=["6/7/2031"] * 7), {}, 1),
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


@pytest.mark.parametrize("numbers", [SECONDARY, [1, 2, 3, 5, 6, 8, 9]])
def test_intervals_keep_an_empty_occasion_at_the_end_of_a_period(numbers):
    frame, intervals = log(session=PRIMARY, occasion=numbers), [0, 0, 0, 1, 0, 0, 2, 0]
    data = mm.read_histories(frame, primary_periods=True, intervals=intervals)
    assert np.array_equal(data.codes, np.insert(CODES, [3, 5], 0, axis=1)) and not data.doubts


NEW_YEAR = ["2030-12-30", "2030-12-31", "2031-01-01", "2031-12-31", "2032-01-01", "2033-12-31", "2034-01-01"]
THIRD = [1, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("source", "options", "words", "remedy"),
    [
        (
            log(year=[day[:4] for day in NEW_YEAR], date=NEW_YEAR),
            DAILY,
            "2031-01-01 to 2031-12-31.* --column unused=year and --primary-periods 182",
            {"columns": {"unused": "year"}, "primary_periods": 182},
        ),
        (log(date=NEW_YEAR), DAILY | {"primary_periods": "year"}, "closure", {"primary_periods": 182}),
        (
            log(session=THIRD, date=DATES),
            DAILY,
            "are 1, 1, but .* --intervals 1.001,1.999",
            {"intervals": [1, 2]},
        ),
        (log(session=THIRD, occasion=SECONDARY, date=DATES), {}, "by their dates", {"intervals": [1, 2]}),
        (
            log(session=[203011] * 3 + [203012] * 2 + [203102] * 2, night=SECONDARY),
            {},
            "by 90",
            {"intervals": [1, 2]},
        ),
        (
            log(session=PRIMARY, occasion=SECONDARY),
            {"intervals": [0, 1, 0, 0, 2, 0]},
            "of 2, 3, 2 occasions; but by the column 'session' they are of 3, 2, 2",
            {"intervals": [1, 2]},
        ),
        (table("c{p}{s}"), {"intervals": [0, 1, 0, 0, 2, 0]}, "by the headings", {"intervals": INTERVALS}),
    ],
)
def test_periods_that_the_rest_tells_against_are_doubted(source, options, words, remedy):
    options = {"primary_periods": True} | options
    with pytest.warns(mm.DataNotice, match=f"In doubt: .*{words}"):
        assert mm.read_histories(source, **options).doubts
    data = mm.read_histories(source, **options | remedy)
    assert np.array_equal(data.codes, CODES) and not data.doubts
    assert data.intervals == pytest.approx(INTERVALS, abs=0.005)


def test_two_visits_a_month_are_no_two_periods():
    days = [f"2031-{month:02}-{day}" for month in (5, 6, 7, 8) for day in ("01", "15")][:7]
    data = mm.read_histories(
        log(session=[1, 1, 2, 2, 3, 3, 4], occasion=[1, 2] * 3 + [1], date=days), primary_periods=True
    )
    assert np.array_equal(data.codes, CODES) and not data.doubts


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
        (pd.DataFrame(CODES, columns=MONTH_DAY), {}, "look like dates"),
        (
            log(session=[11, 11, 11, 12, 12, 2, 2], occasion=SECONDARY, date=DATES),
            {},
            "overlap.*--occasion-order",
        ),
        (log(session=5 - PRIMARY, occasion=SECONDARY, date=DATES), {"intervals": [1, 2]}, "overlap"),
        (
            pd.DataFrame(
                CODES[:, :6], columns=["2030.11", "2030.12", "2031.1", "2031.11", "2031.12", "2032.1"]
            ),
            {},
            "--primary-periods year",
        ),
        (table("c{p}{s}"), {"intervals": [1, 2, 3]}, "just the 2 between"),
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
