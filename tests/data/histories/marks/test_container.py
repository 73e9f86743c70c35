"""Histories of several marks, and their templates."""

import numpy as np
import pytest

from mmjax import InputError
from mmjax.data.histories.histories import has_matching, marks_seen
from mmjax.data.histories.making import several_histories, take_rows
from mmjax.data.histories.marks.sets import maximal, members
from mmjax.data.histories.template import history_template
from mmjax.inference.loading import _data
from mmjax.results.files.saving import data_content
from mmjax.results.files.values import decode, encode

MARKS = ("left", "right", "fluke")


def word(*sets):
    return sum(1 << each for each in sets)


def three_rows():
    encounters = [[word(1, 5), word(1)], [word(2), 0], [word(3, 6), word(1, 4)]]
    return several_histories(np.array(encounters), np.zeros(3), MARKS, ())


def test_only_the_maximal_sets_stay():
    words = np.random.default_rng(1).integers(0, 2**64, (8, 100), np.uint64)
    words = np.bitwise_and.reduce(words[:3])
    for before, after in zip(words, maximal(words)):
        found = [each for each in members(before) if each]
        assert members(after) == [a for a in found if not any(a != b and a & b == a for b in found)]


def test_rows_hold_the_marks_that_they_show():
    data = three_rows()
    assert marks_seen(data).tolist() == [[5, 1], [2, 0], [7, 5]] and data._together == (3, 5, 6)
    assert data.overview()["rows"] == {"right": 1, "left+fluke": 1, "left+right+fluke": 1}
    assert data.linked.tolist() == [False, False, True] and not (data.left | data.right).any()
    assert has_matching(data) and not has_matching(take_rows(data, np.array([True, False, True])))
    assert data.to_frame()["occ1"].tolist() == ["S", "S", "1", "S", "S+S2", "S2"]


def test_a_template_takes_marks_and_their_occasions():
    sampled = {"left": "2-3", "right": [2, 3], "fluke": [True, True, False, False]}
    data, _ = history_template("never", 4, marks=MARKS, together=["left+fluke"], sampled=sampled)
    assert (data.data_type, data._together, data.surveyed.tolist()) == ("several", (5,), [1, 1, 1, 0])
    assert marks_seen(data).tolist() == [[4, 0, 0, 0], [0, 7, 0, 0], [0, 0, 3, 0]]  # all that were sampled
    assert "left on 2-3; right on 2-3; fluke on 1-2" in data.describe()
    assert history_template("never", 4, sampled={"left": "1-3", "right": "1-3"})[0].sampled is None
    with pytest.raises(InputError, match="no mark 'flukes'"):
        history_template("never", 4, marks=MARKS, together=[("left", "flukes")])


@pytest.mark.parametrize("marks", [None, MARKS[:2], MARKS])
def test_saved_data_keep_their_marks(marks):
    data, arrays = history_template("never", 30, marks=marks, sampled={"left": "2-9"})[0], {}
    back = _data(decode(encode(data_content(data), arrays), arrays))
    assert not data._difference(back) and back.marks == data.marks and back.describe() == data.describe()
    assert data._difference(history_template("never", 30, marks=marks)[0]) in ("sampled", "marks", "codes")
