"""Logs and their stations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmjax as mm
from tests.data.traps.conftest import LOG, STATIONS

EXAMPLES = Path(__file__).parents[3] / "examples"
DATED = "station,x,y,start,end\nS1,0,0,2024-03-01,2024-03-05\nS2,900,0,2024-03-02 06:00,2024-03-04 18:00\n"
PHOTOS = "id,station,date\nA,S1,2024-03-01\nA,S2,2024-03-03\n"


def rows(data):
    return sorted(map(tuple, data.to_frame().astype(str).to_numpy()))


def test_the_example_log_gives_its_flanks_effort_and_cameras():
    data = mm.read_detections(EXAMPLES / "leopards.csv", EXAMPLES / "stations.csv", units="km")
    log, stations = pd.read_csv(EXAMPLES / "leopards.csv"), pd.read_csv(EXAMPLES / "stations.csv")
    days = [
        pd.to_datetime(stations[b]) - pd.to_datetime(stations[a])
        for a, b in np.reshape(stations.columns[5:], (2, 2))
    ]
    effort = data.traps.filter(like="occ").sum(axis=1)
    assert effort.tolist() == (days[0].dt.days - days[1].dt.days.fillna(0)).tolist()
    assert data.traps["cameras"].tolist() == stations["cameras"].tolist() and not data.doubts
    assert len(data.side) + (data.side == 4).sum() == len(log) and set(data.ids) == set(log["animal"])
    assert [x[0] for x in data.ids] == np.select(
        [data.histories.left, data.histories.right], [*"LR"], "W"
    ).tolist()
    assert not any("follow another" in notice for notice in data.notices)


@given(st.data())
def test_what_is_written_is_read_back_in_any_order(data):
    flanks, occasions = data.draw(st.booleans()), data.draw(st.integers(2, 5))
    cells = st.tuples(st.integers(0, 5), st.integers(0, 3), st.integers(1, occasions), st.sampled_from("LRB"))
    drawn = data.draw(st.lists(cells, max_size=25)) + [(0, 0, 1, "L"), (0, 1, 2, "B")]
    log = pd.DataFrame(
        [(f"cat{a}", f"t{k}", t, side) for a, k, t, side in drawn],
        columns=["animal", "trap", "occasion", "side"],
    )
    log = log if flanks else log.drop(columns="side")
    effort = data.draw(st.lists(st.sampled_from([0.5, 1, 7]), min_size=4 * occasions, max_size=4 * occasions))
    traps = pd.DataFrame(
        {"trap": [f"t{k}" for k in range(4)], "x": [0, 90, 0, 95.5], "y": [0, 0, 80, 80], "cameras": 2}
    )
    traps[[f"occ{t + 1}" for t in range(occasions)]] = np.reshape(effort, (4, -1))
    first = mm.read_detections(log, traps)
    assert rows(first) == sorted(
        map(tuple, log[["animal", "occasion", "trap", *["side"] * flanks]].astype(str).to_numpy())
    )
    again = mm.read_detections(first.to_frame()[::-1], first.traps[::-1], mask=first.mask)
    assert rows(again) == rows(first) and again.overview() == pytest.approx(first.overview())
    pd.testing.assert_frame_equal(again.traps[::-1].reset_index(drop=True), first.traps)


def test_effort_follows_the_dates_and_their_times(read):
    effort = read(PHOTOS, DATED).traps.filter(like="occ").to_numpy()
    assert effort.tolist() == [[0.5, 1, 1, 1, 0.5], [0, 0.75, 1, 0.75, 0]]
    assert read(PHOTOS, DATED, occasion_length=2).traps.filter(like="occ").to_numpy().tolist() == [
        [1.5, 2, 0.5],
        [0.75, 1.75, 0],
    ]


def test_camtrapr_s_tables_with_a_row_for_each_camera(read):
    stations = "Station,Camera,utm_x,utm_y,Setup_date,Retrieval_date,Problem1_from,Problem1_to\n" + (
        "A,a1,526000,604000,02/04/2009,22/04/2009,,\nA,a2,526000,604000,02/04/2009,22/04/2009,12/04/2009,22/04/2009\n"
        "B,b1,527000,604000,02/04/2009,22/04/2009,,\n"
    )
    log = "Station,Species,Individual,DateTimeOriginal,Date,Time,delta.time.secs,FileName\n" + (
        "A,LeopardCat,1,2009-04-10 05:07:00,2009-04-10,05:07:00,0,a.JPG\nB,LeopardCat,1,2009-04-21 "
        "00:40:00,2009-04-21,00:40:00,0,b.JPG\nA,LeopardCat,2,2009-04-13 20:19:00,2009-04-13,20:19:00,0,c.JPG\n"
    )
    data = read(log, stations)
    assert [row[:3] for row in rows(data)] == [("1", "20", "B"), ("1", "9", "A"), ("2", "12", "A")]
    assert data.cameras.iloc[0, [2, 10, 11, 12]].tolist() == [2, 2, 1.5, 1] and data.cameras.iloc[1, 2] == 1
    assert data.traps.filter(like="occ").sum(axis=1).tolist() == [20, 20]


def test_secr_s_files_with_usage_covariates_sessions_and_a_death(read):
    traps = "# Detector x y usage\nA1 0 0 110 / grass\nA2 30 0 111 / scrub\nA3 0 30 011 / grass\n"
    data = read("s1 7 1 A1 F\ns1 7 -3 A2 F\ns1 9 2 A3 M\ns2 7 2 A1 F\n", traps)
    assert data.ids == ("7", "9", "7") and data.histories.lost.tolist() == [True, False, False]
    assert data.traps[["session", "V1", "occ1", "occ3"]].to_numpy().tolist()[:3] == [
        ["s1", "grass", 1, 0],
        ["s1", "scrub", 1, 1],
        ["s1", "grass", 0, 1],
    ]


def test_flanks_that_are_linked_in_one_session_are_whole_in_all(read):
    log = "session,animal,station,occasion,side\n1,A,S1,1,B\n2,A,S2,1,L\n2,L1,S2,2,L\n"
    log += "2,R1,S3,2,R\n1,C,S5,1,L\n2,C,S5,2,R\n"
    data = read(log, cameras=2)
    assert dict(zip(data.ids, data.histories.linked)) == {"A": True, "L1": False, "R1": False, "C": True}


@pytest.mark.parametrize(
    ("log", "traps", "options", "message"),
    [
        (LOG + "C,S10,3\n", STATIONS, {}, r"line 8\).* no station 'S10'"),
        (PHOTOS + "B,S2,2024-03-05\n", DATED, {}, r"line 4\).* station S2 was not working on 2024-03-05"),
        (PHOTOS + "B,S1,2023-03-02\n", DATED, {}, r"line 4\).* station S1 was not working on 2023-03-02"),
        (
            LOG,
            STATIONS.replace("\n", ",1,0,1\n").replace("y,1,0,1", "y,occ1,occ2,occ3"),
            {},
            "S2 was not working on occasion 2",
        ),
        (LOG, STATIONS.replace("501000,4001000", "4001000,501000"), {}, r"line 6\): station S5 .* swapped"),
        (
            LOG,
            STATIONS.replace("501000,4001000", "501,4001"),
            {},
            "S5 .* Metres and kilometres seem to be mixed",
        ),
        (
            LOG,
            STATIONS.replace("501000,4001000", "-81.0,36.1"),
            {},
            "S5 .* Degrees and coordinates on a plane",
        ),
        (LOG, STATIONS.replace("501000,4001000", "501000,"), {}, r"line 6\), y: .* not a number"),
        (PHOTOS, "station,lon,lat\nS1,4.5,117.1\nS2,4.51,117.1\n", {}, r"line 2\).* swapped"),
        (LOG, STATIONS + "S1,503000,4000000\n", {}, "put station S1 in two places"),
        (PHOTOS, DATED.replace("03-05", "02-05"), {}, r"line 2\), end: the end is before the start"),
        (
            "id,station,occasion,side\nA,S1,1,B\nA,S2,2,L\n",
            STATIONS,
            {},
            r"line 2\): both flanks .* two working cameras",
        ),
        (
            "id,station,occasion,lost\nA,S1,1,1\nA,S2,2,0\n",
            STATIONS,
            {},
            r"line 3\): A is seen after it was lost",
        ),
        (LOG, STATIONS, {"cameras": 3}, "cameras must be 1, 2"),
        (LOG, STATIONS, {"buffer": -1}, "buffer must be a positive distance"),
        (LOG, STATIONS, {"cell_size": 0.01}, "over 400,000 cells"),
        (
            LOG,
            STATIONS,
            {"mask": "x,y\n499,3999\n503,3999\n503,4003\n499,4003\n499,3999\n"},
            "metres and the other in kilo",
        ),
    ],
    ids=lambda x: x[-30:] if isinstance(x, str) and "\n" not in x else "",
)
def test_bad_input_names_its_place(read, log, traps, options, message):
    with pytest.raises(mm.InputError, match=message):
        read(log, traps, **options)


def test_a_move_across_the_array_is_in_doubt_and_is_kept():
    data = mm.simulate(
        mm.Spatial(), {"D": 60, "lambda0": 0.2, "sigma": 60}, occasions=5, traps=144, spacing=100, seed=1
    ).data
    log = data.to_frame()
    assert not mm.read_detections(log, data.traps).doubts
    row = log[log["trap"].isin(["1", "2", "13"])].iloc[:1]
    slipped = mm.read_detections(pd.concat([log, row.assign(trap="144")]), data.traps)
    assert len(slipped.trap) == len(log) + 1
    assert len(slipped.doubts) == 1 and f"{row['animal'].iloc[0]} moves 1," in slipped.doubts[0]


@pytest.mark.parametrize(
    ("traps", "doubt"),
    [
        ("station,x,y\nS1,31.60,-24.8\nS2,31.62,-24.8\n", "read as longitude and latitude"),
        ("station,x,y\nS1,430.5,3715.1\nS2,432,3715.1\n", "give --units km"),
    ],
)
def test_coordinates_that_may_be_in_another_unit_are_in_doubt(read, traps, doubt):
    assert doubt in " ".join(read(PHOTOS, traps, accept=["effort"]).doubts)


def test_other_families_refuse_detections_and_name_the_remedy(read):
    with pytest.raises(mm.InputError, match="mm.Spatial"):
        mm.fit(mm.Closed(), read())
    with pytest.raises(mm.InputError, match="read_detections"):
        mm.fit(mm.Spatial(), read().histories)
