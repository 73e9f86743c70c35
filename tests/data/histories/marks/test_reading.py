"""Named marks in logs and tables, and the occasions on which they were sampled."""

import json
import re

import numpy as np
import pytest

import mmjax as mm
from mmjax.cli.app import run
from mmjax.data.histories.histories import marks_seen
from mmjax.data.histories.making import several_histories
from mmjax.data.histories.marks.absence import doubt_absences
from mmjax.data.remarks import Remarks

MARKS = ["left", "right", "fluke"]
WIDE = """date,Left ID,Right ID,Fluke ID,sex
2031-01-05,1,,7,F
2031-01-20,,1,,M
2031-02-03,2,,,
2031-02-11,,2,7,
2031-03-01,,,1,
2031-03-09,2,,,M
2031-04-09,,1,NA,
"""
LONG = """id,occasion,mark
Ada,1,left+fluke
Ada,3,right
Bo,1,R
Bo,2,right
Cy,2,Flukes
Di,3,left
"""
TABLE = """id,mark,occ1,occ2,occ3
Ada,left,S,0,0
Ada,fluke,S,1,.
Bo,right,1,0,1
Cy,fluke,0,1,NA
Di,left,0,1,1
"""
MONTHLY = {"marks": MARKS, "occasion_length": "month"}


def said(data, words):
    return any(words in notice for notice in data.notices)


def test_ids_on_a_line_are_linked_and_label_their_row(read):
    data = read(WIDE, **MONTHLY)
    assert data.ids == ("left:1+right:2+fluke:7", "right:1", "left:2", "fluke:1")
    assert marks_seen(data).tolist() == [[5, 6, 0, 0], [2, 0, 0, 2], [0, 1, 1, 0], [0, 0, 4, 0]]
    assert data.covariates["sex"].tolist() == ["F", "M", "M", None] and data.groups == ("sex",)
    assert data.columns["Fluke ID"] == "id of fluke" and not data.doubts
    renamed = read(WIDE.replace("Fluke ID", "TF"), columns={"fluke": "TF"}, **MONTHLY)
    assert not renamed._difference(data)


def test_two_ids_of_one_mark_in_an_animal_name_the_lines_that_link_them(read):
    with pytest.raises(mm.InputError, match=r"'1' and '3' .* 'Left ID'.* '7', '2'.*line 2.*line 5.*line 9"):
        read(WIDE + "2031-04-10,3,2,,\n", **MONTHLY)


def test_a_line_with_no_date_links_and_holds_without_being_a_sighting(read):
    data = read(WIDE + ",2,,9,\n", **MONTHLY)
    assert data.ids[2] == "left:2+fluke:9" and data._held[2] == 5 and said(data, "are still linked")
    assert np.array_equal(marks_seen(data), marks_seen(read(WIDE, **MONTHLY)))


def test_a_column_of_animals_links_too(read):
    text = "occasion,individual,left,right,fluke\n1,Ada,L1,,\n2,Ada,,R1,\n2,,,R2,\n3,,,,F1\n3,,L1,,\n"
    assert read(text, marks=MARKS).ids == ("Ada+left:L1+right:R1", "right:R2", "fluke:F1")
    unsure = read(text.replace("individual", "name"), marks=MARKS)
    assert len(unsure.ids) == 4 and said(unsure, "--column id=name")


def test_a_mark_that_is_not_listed_is_set_aside(read):
    data = read(WIDE, marks=MARKS[:2], occasion_length="month")
    assert data.ids == ("left:1", "right:1", "left:2", "right:2") and data.data_type == "never"
    assert said(data, "set aside: Fluke ID. Links that run only through them are not used")
    assert list(data.covariates) == ["sex"] and data.set_aside == {"with no ID of left, right": "line 6"}
    data = read(LONG, marks=["fluke", "left"])
    assert data.codes.tolist() == [[4, 0, 0], [0, 1, 0], [0, 0, 2]] and said(data, "right (2), R (1)")
    assert "'lfet' may be misspelt" in read(LONG + "Di,1,lfet\n", marks=MARKS).doubts[0]
    assert read(LONG, marks=["fluke"]).data_type == "single"
    assert read(TABLE, marks=["left", "right"]).codes.tolist() == [[1, 0, 0], [2, 0, 2], [0, 1, 1]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (WIDE, {"occasion_length": "month"}),
        (WIDE.replace("Fluke", "Saddle patch"), {"occasion_length": "month"}),
        (LONG, {}),
        (LONG.replace("mark", "side").replace("Flukes", "fluke"), {}),
        ("id,occasion,type\nA,1,hair\nA,2,scat\nB,1,face\n", {}),
        ("id,occasion,left,right,fluke\nA,1,1,0,1\nA,2,0,1,0\nB,1,0,0,1\n", {}),
        (TABLE, {}),
        (re.sub(r"S|NA|\.", "1", TABLE), {}),
    ],
)
def test_without_marks_the_reader_says_what_to_pass(read, text, options):
    try:
        words = " ".join(read(text, **options).notices)
    except mm.InputError as error:
        words = str(error)
    assert "--marks" in words


def test_a_table_has_a_row_for_each_id_and_mark(read):
    data = read(TABLE, marks=MARKS)
    assert data.ids == ("Ada", "Bo", "Cy", "Di") and data._together == (5,) and not data.doubts
    assert data.overview()["sampled"] == {"left": [1, 2, 3], "right": [1, 2, 3], "fluke": [1, 2]}
    strung = "id,mark,ch\nAda,left,400\nAda,fluke,41.\nBo,right,101\nCy,fluke,01.\nDi,left,011\n"
    assert not read(strung, marks=MARKS)._difference(data)
    assert read(TABLE, marks=MARKS, states=True).states == ("1",)
    stated = read(TABLE.replace("S", "A").replace(",1", ",B"), marks=MARKS, states=True)
    assert stated._readings[0].tolist() == [[1, 0, 1], [0, 0, 2], [0, 0, 0]]


def test_links_that_no_encounter_explains_are_doubted(read):
    text = TABLE.replace("S", "1")
    assert "left and fluke" in read(text, marks=MARKS).doubts[0]
    assert not read(text, marks=MARKS, both="apart").doubts
    assert not read(text, marks=MARKS, both="together")._difference(read(TABLE, marks=MARKS))
    numbered = "id,mark,ch\n" + "".join(
        f"{n},{x},{4 >> at:03b}\n" for n in (1, 2) for at, x in enumerate(MARKS)
    )
    assert "--separate-ids" in read(numbered, marks=MARKS).doubts[0]
    assert read(numbered, marks=MARKS, separate_ids=True).ids[:2] == ("left:1", "right:1")


def test_a_row_of_zeros_holds_its_mark(read):
    data = read(TABLE + "Bo,left,0,0,0\n", marks=MARKS)
    assert data._held.tolist() == [5, 3, 4, 1] and said(data, "1 rows have no detection (row 6 (line 7))")
    assert read(TABLE + "Bo,left,0,0,0\n", marks=MARKS[:2]).known.tolist() == [False, True, False]
    grid = "id,mark,ch\nA,left,11\nA,right,00\nB,left,00\nB,right,01\n"
    assert "nothing is left to match" in read(grid, marks=MARKS[:2]).doubts[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TABLE.replace("NA", "0"), {}, r"line 3\), occ3: .* every row of that mark"),
        (TABLE.replace("left,S", "left,1"), {}, r"line 3\), occ1: 'S' says"),
        (TABLE.replace("right,1", "right,2"), {}, r"line 4\), occ1: '2' is not a code"),
        (TABLE + "Bo,right,1,1,1\n", {}, r"'Bo' has more than one row.*line 4.*line 7"),
        (TABLE.replace("Bo,", ","), {}, r"line 4\), id: the ID is missing"),
        (TABLE.replace("right", "left+right"), {}, "is of several marks"),
        ("id,mark,ch,freq\nA,left,10,2\nA,right,01,3\nB,fluke,11,1\n", {}, "differ in freq"),
        (TABLE, {"sampled": {"left": [1, 2]}}, r"line 6\): the mark left was seen on occasion 3"),
        (LONG, {"sampled": {"right": "1-2"}}, r"line 3\): the mark right was seen on occasion 3"),
        ("id,ch\nA,120\nB,022\n", {"marks": None, "sampled": {"right": "1-2"}}, r"line 3\): the mark right"),
        (LONG, {"sampled": {"tail": [1]}}, "no mark 'tail'"),
        (LONG, {"sampled": {"left": "1-9"}}, "from 1 to 3"),
        (LONG, {"sampled": {"left": "2031-01-01..2031-02-01"}}, "not cut from dates"),
        (LONG, {"marks": [*MARKS, "genotype"]}, "No row shows the mark genotype"),
        (LONG, {"marks": list("abcdefg")}, "limit is 6"),
        (LONG, {"data_type": "never"}, "Leave out data_type"),
        (LONG, {"marks": None, "data_type": "several"}, "not a data type"),
        ("id,ch\nA,120\nB,022\n", {}, "No column holds the marks"),
        (WIDE, MONTHLY | {"marks": [*MARKS, "dna"]}, "--column dna=NAME"),
        (WIDE + "2031-04-10,1;2,,,\n", MONTHLY, r"line 9\), Left ID: '1;2' looks like several"),
        (WIDE, MONTHLY | {"known": ["1"]}, "Name its mark"),
        (WIDE, MONTHLY | {"ruled_out": [("left:1", "fluke:7")]}, "the data link them"),
        (WIDE, MONTHLY | {"ruled_out": [("left:2", "fluke:3")]}, "no row has the ID 'fluke:3'"),
    ],
)
def test_bad_input_names_its_place(read, text, options, message):
    with pytest.raises(mm.InputError, match=message):
        read(text, **{"marks": MARKS} | options)


def test_rows_are_named_by_any_marks_id(read):
    data = read(WIDE, ruled_out=[("fluke:1", "left:2"), ("7", "right:1")], known=["right:1"], **MONTHLY)
    assert data.ruled_out.tolist() == [[2, 3]] and data._held.tolist() == [7, 7, 1, 4]
    assert said(data, "need no ruling out: (7, right:1)")
    two = read(WIDE, marks=MARKS[:2], occasion_length="month", ruled_out=[("2", "1"), ("right:2", "left:1")])
    assert two.ruled_out.tolist() == [[0, 3], [2, 1]]


def test_a_dated_log_takes_the_dates_on_which_a_mark_was_sampled(read):
    for dates in (
        "2031-01-01..2031-03-31",
        "2031-01-31 to 2031-02-01, 2031-03-01",
        "1 Jan 2031..5 Mar 2031",
        "2031-01-01:2031-03-01",
        "1-3",
    ):
        data = read(WIDE, sampled={"fluke": dates}, **MONTHLY)
        assert data.sampled.tolist() == [[True] * 4, [True] * 4, [True, True, True, False]]
    assert read(WIDE, sampled={"fluke": "1-3"}, occasions=(1, 3), **MONTHLY).sampled is None
    years = "id,date,side\nA,2031-06-01,L\nA,2031-06-02,L\nB,2032-06-01,R\nB,2032-06-02,R\nA,2032-06-02,L\n"
    for when in ("2032", "2032-01-01..2032-12-31"):
        robust = read(years, primary_periods="year", occasion_length=1, sampled={"right": when})
        assert robust.sampled[1].tolist() == [False, False, True, True]


def test_one_mark_alone_has_no_survey_where_it_was_not_sampled(read):
    fluke = mm.one_sided(read(TABLE, marks=MARKS), "fluke")
    assert fluke.codes.tolist() == [[1, 1, 0], [0, 1, 0]] and fluke.surveyed.tolist() == [True, True, False]
    assert not fluke._difference(read(TABLE, marks=["fluke"])) and fluke.sampled is None


def absences(rng, rates):
    """Of 60 animals, each mark seen by itself with these chances [mark, occasion], times the animal's and the day's."""
    chance = rates * rng.uniform(0.3, 1, (60, 1, 1)) * rng.uniform(0.1, 1, rates.shape[1])
    words = ((rng.random(chance.shape) < chance) << np.array([[1], [2], [4]])).reshape(180, -1)
    remarks = Remarks()
    doubt_absences(several_histories(words, np.zeros(180), MARKS, ()), remarks, (1, rates.shape[1]), ())
    return remarks.doubts


def test_an_improbable_absence_is_doubted_and_a_rare_mark_is_not():
    rng, rates = np.random.default_rng(1), np.array([[0.5], [0.5], [0.04]]) * np.ones(10)
    assert (
        sum(bool(absences(rng, rates)) for _ in range(500)) <= 3
    )  # at a rate of 0.001, more has a chance of 0.002
    rates[2] = [0] * 5 + [0.5] * 5
    (doubt,) = absences(rng, rates)
    assert "occasions 1-5" in doubt and "--sampled fluke=6-10" in doubt


def test_two_sides_are_doubted_likewise_until_sampled_is_given():
    rows = ["1111"] * 15 + ["0022"] * 15
    assert "--sampled right=3-4" in mm.read_histories(rows).doubts[0]
    assert not mm.read_histories(rows, sampled={"right": "3-4"}).doubts


def test_check_shows_the_marks_and_writes_a_table_that_reads_back(tmp_path, capsys):
    (tmp_path / "log.csv").write_text(WIDE)
    common = ["--marks", "left,right,fluke", "--json"]
    first = ["--occasion-length", "month", "--sampled", "fluke=1-2,3", "--csv", str(tmp_path / "out.csv")]
    found = []
    for name, options in (("log.csv", first), ("out.csv", [])):
        assert run(["check", str(tmp_path / name), *common, *options]) == 0
        found.append(json.loads(capsys.readouterr().out)["data"])
    assert found[0] == found[1] and found[0]["sampled"]["fluke"] == [1, 2, 3]
    assert found[0]["rows"] == {"left": 1, "right": 1, "fluke": 1, "left+right+fluke": 1}
