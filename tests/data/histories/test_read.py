import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mmjax as mm
from tests.oracle import rows

matrices = arrays(
    np.int8, st.tuples(st.integers(1, 12), st.integers(2, 9)), elements=st.integers(0, 4)
).filter(lambda codes: codes.any(axis=1).all())


@given(matrices, st.booleans())
def test_arrays_frames_and_files_read_alike(tmp_path_factory, codes, labelled):
    frame = pd.DataFrame(codes, columns=[f"occ{at + 1}" for at in range(codes.shape[1])])
    if labelled:
        frame.index = [f"cat {row}" for row in range(len(codes))]
    path = tmp_path_factory.getbasetemp() / "histories.csv"
    frame.to_csv(path, index=labelled)
    for source in (codes, codes.astype(float), codes.tolist(), frame, path):
        data = mm.read_histories(source)
        assert np.array_equal(data.codes, codes)
        assert (data.left.astype(int) + data.right + data.linked == 1).all()
    assert not labelled or data.ids == tuple(frame.index)


@pytest.mark.parametrize(
    ("histories", "data_type"),
    [
        (("10", "11"), "single"),
        (("10", "02", "31"), "never"),
        (("14", "30"), "sometimes"),
        (("14", "20"), "always"),
    ],
)
def test_the_data_type_is_inferred_and_stated(histories, data_type):
    assert f"data type '{data_type}'" in repr(mm.read_histories(rows(*histories)))
    assert mm.read_histories(rows(*histories), data_type="sometimes").data_type == "sometimes"


def test_known_rows_are_linked():
    frame = pd.DataFrame({"id": list("abc"), "o1": [1, 0, 1], "o2": [0, 2, 2]})
    for data in (
        mm.read_histories(frame, known=["b"]),
        mm.read_histories(frame, known=[0, 1, 0]),
        mm.read_histories(frame.assign(known=[False, True, False])),
    ):
        assert data.linked.tolist() == [False, True, True] and data.occasions == 2


def test_an_empty_row_is_set_aside_aloud():
    with pytest.warns(mm.DataNotice, match="1 rows with no detection: row 2"):
        data = mm.read_histories(rows("10", "00", "02"), known=[0, 0, 1])
    assert data.known.tolist() == [False, True] and data.ids == ("1", "3")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,occ1,occ2\na,1,0\nb,0,x\n", {}, r"row 2 \(line 3\), occ2: 'x' is not an encounter code"),
        ("id,occ1,occ2,occ3\na,1,0,7\n", {}, r"row 1 \(line 2\), occ3: '7'"),
        ("1,0,0\n0,1.5,0\n", {}, r"row 2.*column 2: '1.5'"),
        ("id,occ1,occ2\na,1,\nb,1,1\n", {}, "row 1.*occ2: the code is missing"),
        ("id,occ1,occ2\na,1,0\nb,0\n", {}, "line 3 has 2 values"),
        ("id,occ1\na,1\n", {}, "1 occasion"),
        ("id,occ1,occ2\n", {}, "no rows"),
        ("", {}, "no rows"),
        ("occ1,occ2\n0,0\n", {}, "No row holds a detection"),
        ("occ1,occ2,tagged\n1,0,1\n", {}, "'tagged' holds values like encounter codes"),
        ("occ1,occ2\n1,0\n0,4\n", {"data_type": "never"}, "row 2.*occasion 2: code 4 cannot occur"),
        (
            "occ1,occ2\n1,0\n",
            {"occasion_covariates": {"rain": [1, 2, 3]}},
            "'rain' has 3 values.*2 occasions",
        ),
        ("occ1,occ2\n1,0\n", {"known": [1, 0]}, "known has 2 values"),
        ("o1,o2,o3\n1,.,0\n1,1,0\n", {}, "row 1.*o2: '.' marks an occasion with no survey"),
        ("o1,o2,o3\n1,1,0\n", {"unsurveyed": [2]}, "Occasion 2 is listed as unsurveyed, but row 1"),
        ("o1,o2,o3\n1,1,0\n", {"intervals": [1, -1]}, "intervals must be 2 positive"),
        ("id,o1,o2\na,1,0\nb,1,1\n", {"ruled_out": [("a", "b")]}, r"pair \(a, b\) cannot be ruled out"),
        ("o1,o2,sex\n1,0,m\n1,1,M\n", {}, "Spell each group one way"),
    ],
)
def test_bad_input_is_named(tmp_path, text, options, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(mm.InputError, match=message):
        mm.read_histories(tmp_path / "bad.csv", **options)


def test_an_occasion_with_no_survey_is_a_dot_or_listed():
    dotted = mm.read_histories([["1", ".", "0"], ["0", ".", "2"]])
    listed = mm.read_histories(rows("100", "002"), unsurveyed=[2])
    assert dotted.surveyed.tolist() == listed.surveyed.tolist() == [True, False, True]
    assert np.array_equal(dotted.codes, listed.codes)


def test_occasions_sorted_as_text_get_a_notice():
    frame = pd.DataFrame(np.eye(11, dtype=int), columns=[f"occ{t + 1}" for t in range(11)])
    assert not any("comes before" in notice for notice in mm.read_histories(frame).notices)
    with pytest.warns(mm.DataNotice, match="'occ11' comes before 'occ2'"):
        mm.read_histories(frame.sort_index(axis=1))


def test_a_column_of_sides_is_read():
    frame = pd.DataFrame({"id": list("abc"), "side": ["L", "Right", "R"], "o1": [1, 1, 0], "o2": [1, 0, 1]})
    data = mm.read_histories(frame)
    assert data.codes.tolist() == [[1, 1], [2, 0], [0, 2]] and data.covariates.empty
    assert mm.read_histories(frame, covariates=["side"]).data_type == "single"
    assert mm.one_sided(frame, "right").ids == ("b", "c")
    with pytest.raises(mm.InputError, match="row 2.*'both' is neither left nor right"):
        mm.read_histories(frame.assign(side=["L", "both", "R"]))


def test_uneven_years_give_the_intervals_unless_these_are_given():
    frame = pd.DataFrame(np.eye(3, dtype=int), columns=["2015", "2016", "2020"])
    data = mm.read_histories(frame)
    assert data.intervals.tolist() == [1, 4] and "jump from 2016 to 2020" in data.notices[0]
    assert not mm.read_histories(frame, intervals=[1, 4]).notices


def test_doubtful_ids_in_a_log_get_a_notice():
    log = pd.DataFrame({"id": ["F1", "f1", "Unknown", "-", "NA"], "occasion": [1, 2, 1, 2, 1], "side": "L"})
    data = mm.read_histories(log)
    assert data.ids == ("F1", "f1") and data.set_aside == {"with a blank ID or an unknown one": "rows 3-5"}
    assert "Set aside 3 rows" in data.notices[0] and "letter case" in data.doubts[0]
    assert mm.read_histories(log, identified=["NA"], merge_similar=True).ids == ("F1", "NA")


def test_covariates_that_would_be_misread_are_refused():
    frame = pd.DataFrame({"ch": ["10", "11"], "sex": ["M", "F"]})
    assert "sex (F: 1, M: 1)" in mm.read_histories(frame).describe()
    with pytest.raises(mm.InputError, match="Sort them"):
        mm.read_histories(frame, occasion_covariates={"occasion": [2, 1], "effort": [3, 4]})
    with pytest.raises(mm.InputError, match="Spell each group one way"):
        mm.read_histories(frame.assign(sex=["M", "Male"]))


def test_rows_of_several_tables_with_no_ids_are_different_animals():
    frames = [pd.DataFrame(rows("101", "110", "011"), columns=["o1", "o2", "o3"]) for _ in range(2)]
    data = mm.read_histories(frames)
    assert data.ids == tuple("123456") and not data.doubts
