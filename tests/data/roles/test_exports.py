"""Invented sightings in the layouts that other programs write."""

import json
import shutil

import pandas as pd
import pytest

import mmjax as mm

SEEN = {"A1": [1, 0, 1], "A2": [0, 1, 1]}


def by_id(data):
    assert not data.doubts
    return dict(zip(data.ids, data.codes.tolist()))


def wildbook(**more):
    dates = {"year": [2029, 2031, 2030, 2031, 2030], "month": [3, -1, 7, 0, 2], "day": [4, -1, 9, 0, 2]}
    return pd.DataFrame(
        {
            "Encounter.catalogNumber": [f"e{at}" for at in range(5)],
            "Name0.label": ["Default"] * 4 + [""],
            "Name0.value": ["A1", "A1", "A2", "A2", ""],
            "Occurrence.occurrenceID": ["o1", "o2", "o3", "o2", "o4"],
            "Encounter.locationID": "Reef",
            **{f"Encounter.{part}": values for part, values in dates.items()},
            "Encounter.hour": [9, -1, 0, -1, 14],
            "Encounter.minutes": ["30", "", "00", "", "00"],
            "Encounter.sex": ["male", "unknown", "female", "female", "unknown"],
            **more,
        }
    )


@pytest.mark.parametrize("name", ["Name0.value", "MarkedIndividual.individualID", "Encounter.individualID"])
def test_wildbook(name, tmp_path):
    wildbook().rename(columns={"Name0.value": name}).to_csv(tmp_path / "export.csv", index=False)
    data = mm.read_histories(tmp_path / "export.csv", occasion_length="year")
    assert by_id(data) == SEEN and data.first_time == 2029
    assert data.groups == ("Encounter.sex",) and data.covariates["Encounter.sex"].tolist() == [
        "male",
        "female",
    ]


def test_an_encounter_with_no_month_counts_only_in_a_year():
    data = mm.read_histories(wildbook(), occasion_length="6 months")
    assert (
        data.codes.sum() == 2 and "rows 2, 4" in data.set_aside.values() and "vaguely dated" in data.doubts[0]
    )


def test_wildbook_viewpoints_are_sides():
    views = {"Annotation0.ViewPoint": ["left", "frontleft", "upright", "right", "left"]}
    views["Annotation1.ViewPoint"] = ["right", "", "", "down", ""]
    assert by_id(mm.read_histories(wildbook(**views), occasion_length="year")) == {
        "A1": [4, 0, 1],
        "A2": [0, 2, 2],
    }


def test_the_record_table_of_camtrapr(tmp_path):
    times = ["2031-03-03 17:11:00", "2031-03-05 02:00:00", "2031-03-04 10:00:00", "2031-03-05 23:59:00"]
    table = pd.DataFrame({"Station": list("ABBA"), "Species": "PBE", "Individual": ["A1", "A1", "A2", "A2"]})
    table = table.assign(DateTimeOriginal=times, Date=[x[:10] for x in times], Time=[x[11:] for x in times])
    table = table.assign(**{f"delta.time.{unit}": [0, 0, 0, 0] for unit in ("secs", "mins", "hours", "days")})
    table.assign(Directory="images", FileName=list("wxyz")).set_axis([1, 2, 3, 4]).to_csv(
        tmp_path / "records.csv"
    )
    assert by_id(mm.read_histories(tmp_path / "records.csv", occasion_length=1)) == SEEN


def test_camtrap_dp_as_a_table_a_folder_and_a_zip_file(tmp_path):
    folder = tmp_path / "package"
    folder.mkdir()
    starts = ["2031-03-03T23:30:00", "2031-03-05T00:30:00", "2031-03-04T10:00:00", "2031-03-05T12:00:00"]
    starts = [f"{start}+02:00" for start in (*starts, "2031-03-01T10:00:00", "2031-03-02T10:00:00")]
    pd.DataFrame(
        {
            "observationID": [f"o{at}" for at in range(6)],
            "deploymentID": list("aabbab"),
            "eventID": [f"e{at}" for at in range(6)],
            "eventStart": starts,
            "eventEnd": "2031-03-06T00:00:00+02:00",
            "observationLevel": "event",
            "observationType": ["animal"] * 5 + ["blank"],
            "scientificName": ["Lynx lynx"] * 4 + ["Vulpes vulpes", ""],
            "count": [1, 1, 1, 1, 2, None],
            "sex": ["female", "", "male", "male", "", ""],
            "individualID": ["A1", "A1", "A2", "A2", "", ""],
        }
    ).to_csv(folder / "observations.csv", index=False)
    resources = [{"name": "notes", "data": []}, {"name": "observations", "path": "observations.csv"}]
    (folder / "datapackage.json").write_text(json.dumps({"resources": resources}))
    zipped = shutil.make_archive(tmp_path / "zipped", "zip", tmp_path, "package")
    for source in (folder / "observations.csv", folder / "datapackage.json", folder, zipped):
        assert by_id(mm.read_histories(source, occasion_length=1)) == SEEN
    assert by_id(mm.read_histories(folder, occasion_length=1, time_zone="UTC")) == {
        "A1": [1, 1, 0],
        "A2": [0, 1, 1],
    }


def test_the_headed_format(tmp_path):
    text = "H:Y1 H: H: S: RC: $COV:colony COV:mass\n/* invented */\n1 0 1 4 0 2 1.5\n0 1 1 2 -1 1 2.5 /* shot */\n"
    (tmp_path / "a.txt").write_text(text)
    data = mm.read_histories(tmp_path / "a.txt")
    assert data.codes.tolist() == list(SEEN.values()) and not data.doubts
    assert data.freq.tolist() == [4, 2] and data.lost.tolist() == [False, True]
    assert data.covariates.to_dict("list") == {"colony": ["2", "1"], "mass": [1.5, 2.5]}
    (tmp_path / "b.txt").write_text("H: S:male S:female\n101 3 0\n011 1 -2\n")
    data = mm.read_histories(tmp_path / "b.txt")
    assert data.covariates["group"].tolist() == ["male", "male", "female"] and data.groups == ("group",)
    assert data.freq.tolist() == [3, 1, 2] and data.lost.tolist() == [False, False, True]
