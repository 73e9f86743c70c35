"""The same animals in every layout, saved as people save them."""

import csv
import io
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mmjax as mm

LETTERS = "0LRBS"
START = date(2021, 3, 20)


@st.composite
def animals(draw):
    shape = draw(st.integers(2, 8)), draw(st.integers(3, 7))
    codes = draw(arrays(np.int8, shape, elements=st.integers(0, 4)))
    codes[0, 0] = 4  # so that the letter B has one meaning, and a log starts on the first occasion
    codes[~codes.any(axis=1), -1] = 1
    return codes


def layout(codes, kind, labelled, headed):
    ids = ["NA", *(f"Zoë {row}" for row in range(1, len(codes)))]
    if kind == "log":
        sides = {1: ["left"], 2: ["Right Dorsal"], 3: ["L", "R"], 4: ["both"]}
        rows = [
            [ids[row], str(START + timedelta(int(7 * at + row % 7))), side]
            for row, at in np.argwhere(codes)
            for side in sides[codes[row, at]]
        ]
        return [["ID", "Date", "Side"], *rows, rows[0]]
    rows = [[LETTERS[code] if kind == "letters" else str(code) for code in row] for row in codes]
    header = ["ch"] if kind == "ch" else [f"occ{at + 1}" for at in range(codes.shape[1])]
    rows = [["".join(row)] for row in rows] if kind == "ch" else rows
    if labelled:
        header, rows = ["id", *header], [[label, *row] for label, row in zip(ids, rows)]
    return [header] * headed + rows


def save(path, rows, form):
    rows = [[f" {cell} " if form["spaces"] else cell for cell in row] for row in rows]
    rows = [[cell.lower() for cell in row] for row in rows] if form["lower"] else rows
    rows = (
        [["Bobcat survey"], []] * form["title"] + rows[:1] + [[""] * len(rows[0])] * form["gaps"] + rows[1:]
    )
    if form["delimiter"] == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([int(cell) if len(cell) == 1 and cell.isdigit() else cell for cell in row])
        book.save(path)
        return
    text = io.StringIO()
    csv.writer(text, delimiter=form["delimiter"], lineterminator=form["end"]).writerows(rows)
    path.write_bytes(text.getvalue().encode(form["encoding"]))


FORMS = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from([",", ";", "\t", "xlsx"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        **dict.fromkeys(["spaces", "lower", "title", "gaps"], st.booleans()),
    }
)


@pytest.mark.parametrize("kind", ["matrix", "ch", "letters", "log"])
@settings(max_examples=150)
@given(animals(), FORMS, st.booleans(), st.booleans())
def test_every_form_reads_to_the_same_histories(tmp_path_factory, kind, codes, form, labelled, headed):
    path = tmp_path_factory.getbasetemp() / "saved.dat"
    save(path, layout(codes, kind, labelled, headed), form)
    options = (
        {"occasion_length": 7, "occasions": codes.shape[1], "identified": ["NA"]} if kind == "log" else {}
    )
    data = mm.read_histories(path, **options)
    assert np.array_equal(data.codes, codes)
    assert not (labelled or kind == "log") or [label.lower() for label in data.ids[:2]] == ["na", "zoë 1"]


@pytest.mark.parametrize(("text", "codes", "notice"), [("LB0\n0RR", 4, "at once"), ("LB0\n0SR", 3, "apart")])
def test_b_depends_on_s_and_the_reading_is_stated(read, text, codes, notice):
    data = read(text)
    assert data.codes[0, 1] == codes and notice in data.notices[0].split(",")[0]


def test_decimal_commas(read):
    assert read("ch;mass\n011;1,5\n110;12,250\n").covariates["mass"].tolist() == [1.5, 12.25]


def test_a_mark_file(read):
    text = "/* two\nlines; */\n/* a */ 0110 2 0 1.5; /* trailing */\n/* b */ 1010 0 -1 2.5;\n/* c */ 0000 0 0 0;\n"
    data = read(text, "file.inp", mark_groups=["M", "F"], covariates=["mass"])
    assert data.freq.tolist() == [2, 1] and data.lost.tolist() == [False, True] and data.ids == ("a", "b")
    assert data.covariates.to_dict("list") == {"group": ["M", "F"], "mass": [1.5, 2.5]}


def test_an_rds_file(tmp_path):
    rdata.write_rds(
        tmp_path / "x.rds", pd.DataFrame({"ch": np.array(["011", "120"], object), "mass": [1.5, 2.0]})
    )
    assert mm.read_histories(tmp_path / "x.rds").codes.tolist() == [[0, 1, 1], [1, 2, 0]]


LOG = "id,date,side\n1,01/02/2020,L\n1,03/02/2020,R\n2,01/02/2020,R\n2,02/02/2020,L\n,01/02/2020,L\n3,01/02/2020,tail\n"


def test_a_log_reports_what_it_set_aside_and_doubts_shared_numbers(read):
    data = read(LOG, occasion_length=1, date_order="dmy")
    assert data.codes.tolist() == [[1, 0, 2], [2, 1, 0]]
    assert all(
        any(words in notice for notice in data.notices) for words in ("tail (1)", "blank ID", "separate_ids")
    )
    apart = read(LOG, occasion_length=1, date_order="dmy", separate_ids=True)
    assert apart.overview() | {"left": 2, "right": 2, "linked": 0} == apart.overview()
    pooled = read(LOG, breaks=["2020-02-01", "2020-02-03", "2020-02-05"], date_order="dmy")
    assert pooled.codes.tolist() == [[1, 2], [3, 0]]


def test_a_range_of_occasions_keeps_rows_aligned(read):
    data = read("id,ch,known,mass\na,1000,0,1.5\nb,0110,1,2.5\nc,0022,0,3.5\n", occasions=(2, 4))
    assert (data.ids, data.known.tolist(), data.covariates["mass"].tolist()) == (
        ("b", "c"),
        [True, False],
        [2.5, 3.5],
    )
    assert "1 rows with no detection in them were dropped" in data.notices[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("ch\n1010\n110\n1\n", {}, "eaten the leading zeros"),
        ("ch\n1.01E+11\n", {}, "a spreadsheet has turned"),
        (LOG, {"occasion_length": 1}, "is ambiguous"),
        (LOG, {"date_order": "dmy"}, "Say how to cut"),
        (
            "id,date,side\n1,2020-01-01,L\n1,2920-01-01,L\n",
            {"occasion_length": 1},
            "limits are 2,000 occasions",
        ),
        ("ch,freq\n101,1e15\n", {}, "not a count"),
        ("o1,o2\nL,0\n1,R\n", {}, "mixes the codes"),
    ],
)
def test_doubtful_input_is_refused_with_its_cause(read, text, options, message):
    with pytest.raises(mm.InputError, match=message):
        read(text, **options)


def test_every_shared_file_is_read(shared):
    found = {
        path.name: mm.read_histories(path)
        for path in (shared / "data").iterdir()
        if path.name[:4] not in ("alfl", "READ")
    }

    def animals_of(name):
        return sorted(np.repeat(found[name].codes, found[name].freq, axis=0).tolist())

    assert len(found) >= 13 and animals_of("dipper.inp") == animals_of("dipper.csv")
    assert np.array_equal(found["bobcat.RData"].codes, found["bobcat.csv"].codes)
    assert (
        found["bobcat.RData"].ids == found["bobcat.csv"].ids
        and "not merged" in found["bobcat.csv"].notices[0]
    )


def test_the_ocelot_log_fits(shared):
    data = mm.read_histories(shared / "data" / "ocelot_sightings.csv", occasions=98)
    assert data.overview() == {"left": 9, "right": 12, "linked": 9, "occasions": 98, "type": data.data_type}
    assert mm.fit(mm.Closed(), data, seed=1).converged
