"""Cameras that worked as a pair, where the tables do not say so."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mmjax as mm

EXAMPLES = Path(__file__).parents[3] / "examples" / "leopards"
LOG, STATIONS = (pd.read_csv(EXAMPLES / name) for name in ("photographs.csv", "stations.csv"))
DATES = LOG.assign(datetime=LOG["datetime"].str[:10])
RIGHT = LOG["flank"] == "right"


def read(log=LOG, stations=STATIONS, **options):
    return mm.read_detections(log, stations, **options)


def at_once(data):
    return (data.side == 4).sum()


def late(minutes):
    """The camera that sees the right flank has a slow clock."""
    return LOG.assign(datetime=pd.to_datetime(LOG["datetime"]) + pd.to_timedelta(RIGHT * minutes, "min"))


@pytest.mark.parametrize(
    ("log", "stations", "name", "remedy"),
    [
        (LOG, STATIONS.drop(columns="cameras"), "cameras", {"cameras": 2}),
        (DATES, STATIONS.drop(columns="cameras"), "cameras", {"cameras": 2, "both": "together"}),
        (DATES, STATIONS, "pairs", {"both": "together"}),
        (late(4), STATIONS, "pairs", {"both": "together"}),
        (late(4), STATIONS, "pairs", {"together_within": 300}),
    ],
    ids=["no cameras", "no cameras or times", "no times", "clocks differ", "a wider window"],
)
def test_one_visit_that_was_read_as_two_is_in_doubt_and_the_remedy_works(log, stations, name, remedy):
    (doubt,) = read(log, stations).doubts
    assert "The two flanks of an animal" in doubt and "row 39, row 40" in doubt
    assert all(f"--{option.replace('_', '-')}" in doubt for option in remedy)
    mended = read(log, stations, **remedy)
    assert not mended.doubts and at_once(mended) == at_once(read()) == 9
    assert not read(log, stations, accept=[name]).doubts and not read(log, stations, both="apart").doubts


@pytest.mark.parametrize("log", [LOG, DATES], ids=["times", "dates"])
def test_flanks_that_were_photographed_together_under_two_ids_are_named(log):
    apart = log.assign(animal=log["animal"].str.replace("W", "X").where(RIGHT, log["animal"]))
    (doubt,) = read(apart).doubts
    assert all(f"W0{number} with X0{number}" in doubt for number in range(1, 6))
    assert not read(apart, accept=["pairs"]).doubts


def test_a_log_that_marks_both_flanks_at_once_gets_only_a_notice():
    log = DATES.copy()
    log.loc[38, "flank"] = "both"
    data = read(log.drop(index=39))
    assert not data.doubts and any("too often for chance" in notice for notice in data.notices)


def test_cameras_with_names_of_their_own_are_in_doubt():
    single, two = STATIONS.drop(columns="cameras"), STATIONS["cameras"] == 2
    second = single[two].assign(station=single["station"] + "b", longitude=single["longitude"] + 5e-5)
    log = LOG.assign(
        station=LOG["station"] + np.where(RIGHT & LOG["station"].isin(single["station"][two]), "b", "")
    )
    both = pd.concat([single, second], ignore_index=True)
    (doubt,) = read(log, both).doubts
    assert "S01 and S01b" in doubt and "at most 5.06 m apart" in doubt
    mended = read(LOG, both.assign(camera=both["station"], station=both["station"].str[:3]))
    assert not mended.doubts and at_once(mended) == 9


def test_a_camera_that_replaces_another_is_no_twin():
    later = STATIONS.assign(setup_date=STATIONS["retrieval_date"], retrieval_date="2025-10-01")
    later = later.assign(station=later["station"] + "b", problem1_from=None, problem1_to=None)
    assert not read(LOG, pd.concat([STATIONS, later])).doubts


@pytest.mark.parametrize("clock", [None, "12:00", "night"])
def test_chance_alone_seldom_raises_the_doubt(clock):
    """Flanks are independent, some days are better than others, and half the animals are linked."""
    values = {"D": 300, "lambda0": 0.15, "beta_lambda0[rain]": 0.4, "sigma": 60, "linked": 0.5}
    survey = {"occasions": 10, "traps": 16, "spacing": 100, "cameras": 1}
    survey["occasion_covariates"] = pd.DataFrame({"rain": np.cos(np.arange(10))})
    raised, coincidences, rng = 0, 0, np.random.default_rng(1)
    for index in range(10):
        data = mm.simulate(mm.Spatial("~rain"), values, **survey, seed=1, index=index).data
        log = data.to_frame()
        coincidences += log.duplicated(["animal", "trap", "occasion"]).sum()
        if clock:
            log["time"] = [f"23:{x:02}" for x in rng.integers(0, 60, len(log))] if clock == "night" else clock
        raised += any("for chance" in notice for notice in read(log, data.traps).notices)
    assert coincidences > 10 and not raised


def test_a_resident_that_is_often_seen_is_no_placeholder():
    assert not read(occasion_length="week").doubts
    everywhere = LOG[::2].assign(animal="W09", flank="left", sex=None)
    doubts = read(pd.concat([LOG[1::2], everywhere]), occasion_length="week").doubts
    assert any("'W09' (on" in doubt for doubt in doubts)
