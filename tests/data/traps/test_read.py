"""Logs and their stations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmjax as mm
from tests.data.traps.conftest import LOG, STATIONS

EXAMPLES = Path(__file__).parents[3] / "examples" / "leopards"
DATED = "station,x,y,start,end\nS1,0,0,2024-03-01,2024-03-05\nS2,900,0,2024-03-02 06:00,2024-03-04 18:00\n"
PHOTOS = "id,station,date\nA,S1,2024-03-01\nA,S2,2024-03-03\n"


def rows(data):
    return sorted(map(tuple, data.to_frame().astype(str).to_numpy()))


def test_the_example_log_gives_its_flanks_effort_and_cameras():
    data = mm.read_detections(EXAMPLES / "photographs.csv", EXAMPLES / "stations.csv", units="km")
    log, stations = pd.read_csv(EXAMPLES / "photographs.csv"), pd.read_csv(EXAMPLES / "stations.csv")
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


FOUR = "station,x,y,start,end\n" + "".join(
    f"{name},{x},{y},2024-03-01,2024-03-10\n"
    for name, x, y in zip("ABCD", (0, 900, 0, 900), (0, 0, 900, 900))
)
SEEN = "animal,station,date\na,A,2024-03-02\na,B,2024-03-04\nb,C,2024-03-05\nb,C,2024-03-08\n"
PLACES = "station,x,y\nA,0,0\nB,900,0\nC,0,900\n"


def added(text, heading, *values):
    lines = text.splitlines()
    cells = [heading, *values, *values[-1:] * len(lines)]
    return "".join(f"{line},{cell}\n" for line, cell in zip(lines, cells))


def test_separate_catalogues_stay_apart_unless_an_id_shows_both_flanks_in_some_session(read):
    log = "session,animal,station,occasion,side\n1,1,A,1,L\n1,1,B,2,R\n1,2,C,1,B\n2,2,A,1,L\n2,2,B,2,R\n2,1,C,2,L\n"
    data = read(log, PLACES, separate_ids=True, cameras=2, ruled_out=[("1", "1")])
    assert data.ids == ("1", "1", "2", "2", "1") and data.histories.linked.tolist() == [0, 0, 1, 1, 0]
    assert data.histories.ruled_out.tolist() == [[0, 1]]


def test_known_ids_and_pairs_hold_in_every_session(read):
    log = "session,animal,station,occasion,side\n1,a,A,1,L\n1,b,A,1,R\n2,b,C,2,R\n2,a,A,1,L\n"
    assert read(log, PLACES, known=["a"]).histories.known.tolist() == [1, 0, 0, 1]
    assert read(log, PLACES, ruled_out=[("a", "b")]).histories.ruled_out.tolist() == [[0, 1], [3, 2]]


@pytest.mark.parametrize(
    ("heading", "options"), [("Station No", {}), ("station", {}), ("Spot", {"columns": {"trap": "Spot"}})]
)
def test_stations_are_joined_by_the_column_that_the_log_uses(read, heading, options):
    traps = f"ID,{heading.replace('station', 'Station No')},x,y\n1,3,0,0\n2,1,900,0\n3,2,0,900\n"
    data = read(f"animal,{heading},occasion\na,1,1\na,2,2\n", traps, **options)
    assert data.traps.loc[data.trap, ["x", "y"]].to_numpy().tolist() == [[900, 0], [0, 900]]


def test_headings_tell_their_units_and_their_days(read):
    assert read(SEEN, FOUR.replace("x,y", "x_km,y_km").replace("900", "4")).overview()["units"] == "km"
    daily = added(PLACES, ",".join(f"day{at + 1}" for at in range(10)), ",".join("1" * 10))
    pooled = read(SEEN, daily, start="2024-03-01", occasion_length=5)
    weekly = read(SEEN, added(PLACES, "week1,week2", "7,6"), start="2024-03-01")
    assert pooled.traps.iloc[0, 3:].tolist() == [5, 5] and pooled.occasion.tolist() == [0, 0, 0, 1]
    assert weekly.traps.iloc[0, 3:].tolist() == [7, 6] and weekly.occasion.tolist() == [0, 0, 0, 1]


def test_a_failure_within_one_day_costs_half_of_it(read):
    traps = added(FOUR, "Problem1_start,Problem1_end", "2024-03-06,2024-03-06", ",")
    assert read(SEEN, traps).traps.filter(like="occ").sum(axis=1).tolist() == [8.5, 9, 9, 9]


def test_one_visit_is_one_detection_whatever_its_photographs_show(read):
    times = ["10:00:00,B", "10:00:05,L", "10:00:09,B", "11:00:00,L", "11:00:20,L"]
    data = read(
        "animal,station,date,time,side\n" + "".join(f"a,A,2024-03-02,{x}\n" for x in times), FOUR, cameras=2
    )
    assert data.side.tolist() == [1, 4] and any(x.startswith("3 photographs follow") for x in data.notices)


def test_station_names_are_respelt_only_when_asked(read):
    log, traps = "animal,station,occasion\na,1,1\na,2,2\n", "station,x,y\n01,0,0\n02,900,0\n"
    with pytest.raises(mm.InputError, match="no station '1'.*merge_similar"):
        read(log, traps)
    assert read(log, traps, merge_similar=True).to_frame()["trap"].tolist() == ["01", "02"]


def test_labels_of_a_covariate_that_are_spelt_alike_are_remarked(read):
    data = read(SEEN, added(FOUR, "trail", "road", "Road", "path"))
    assert sum("values of trail" in x and "'road' and 'Road'" in x for x in data.notices) == 1


DAYS = ",".join(f"2024-03-{day:02}" for day in range(1, 11))
HABITAT = "x,y,HABITAT\n" + "".join(
    f"{x * 300},{y * 300},{int(x < 4)}\n" for x in range(-2, 6) for y in range(-2, 6)
)


@pytest.mark.parametrize(
    ("log", "traps", "options", "name", "words"),
    [
        (SEEN, FOUR, {"mask": HABITAT}, "habitat", "16 cells where it is 0"),
        (
            SEEN,
            FOUR.replace("900,900", "4000,900"),
            {"mask": HABITAT.replace("HABITAT", "wet")},
            "coordinates",
            "D lies outside",
        ),
        (SEEN, FOUR + "A,0,0,2024-03-05,2024-03-20\n", {}, "cameras", "overlap"),
        (
            SEEN,
            added(FOUR, "cameras", 2),
            {"cameras": added("station\nA\nB\nC\nD", DAYS, ",".join("1" * 10))},
            "cameras",
            "never",
        ),
        (SEEN, added(FOUR, "malfunction", "2024-03-03"), {}, "effort", "dates in malfunction were not used"),
        (
            SEEN,
            added(FOUR, "Problem1_from,Problem1_to", "2023-03-03,2023-03-05"),
            {},
            "effort",
            "outside its deployment",
        ),
        (SEEN, FOUR.replace("2024-03-10", "2025-02-10", 1), {}, "effort", "lasts 346 days"),
        (SEEN, PLACES, {"occasions": 20}, "effort", "from the first sighting"),
        (
            "animal,station,occasion,session\na,A,1,dry\na,B,2,dry\nb,C,2,Dry\n",
            PLACES,
            {},
            "similar-labels",
            "'Dry' and 'dry'",
        ),
        (added(SEEN, "Count", 1, 3), FOUR, {}, "frequency", "count=none"),
        (added(SEEN, "Season", "dry", "dry", "wet"), FOUR, {}, "closure", "session=Season"),
        (
            SEEN,
            "station,lon,lat\nA,12,76.1\nB,12.02,76.1\nC,12,76.11\n",
            {"start": "2024-03-01", "occasions": 9},
            "coordinates",
            "latitude 76.1",
        ),
    ],
    ids=lambda x: x if isinstance(x, str) and "\n" not in x else "",
)
def test_another_reading_is_in_doubt_until_it_is_accepted(read, log, traps, options, name, words):
    (doubt,) = read(log, traps, **options).doubts
    assert words in doubt and not read(log, traps, **options, accept=[name]).doubts


@pytest.mark.parametrize(
    ("log", "traps", "options", "message"),
    [
        (added(SEEN, "session", 1, 1, 2), FOUR, {}, "column named session too"),
        (SEEN, FOUR.replace("x,y", "x_m,y_m"), {"units": "km"}, "'x_m' is in m, not km"),
        (SEEN, added(FOUR, "zone", "35S", "36S"), {}, "UTM zone 36, and others are in 35"),
        (
            SEEN,
            "station,lon,lat\nA,12,60\nB,12.02,60\nC,12,60.01\n",
            {"crs": "EPSG:3857"},
            "are 50 m on the ground",
        ),
        (SEEN, added(PLACES, DAYS.replace(",", "+12h,") + "+12h", ",".join("1" * 10)), {}, "start at 12:00"),
        (SEEN, FOUR, {"mask": {"type": "Polygon", "coordinates": []}}, "holds no polygon"),
        (SEEN.replace("a,B", "a,"), FOUR, {}, r"line 3\): the station is missing"),
    ],
    ids=lambda x: x[-24:] if isinstance(x, str) and "\n" not in x else "",
)
def test_what_would_be_misread_is_refused(read, log, traps, options, message):
    with pytest.raises(mm.InputError, match=message):
        read(log, traps, **options)
