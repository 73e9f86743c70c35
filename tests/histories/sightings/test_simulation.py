"""The simulator of three marks or more against brute force, and studies of some of the marks."""

from collections import Counter

import numpy as np
import pytest

import mmjax as mm
from mmjax.data.histories.marks import sets
from mmjax.studies.plan import on_template
from mmjax.studies.simulating import Source
from mmjax.studies.subsets import analysed
from tests import several
from tests.support import Z

KINDS = {"a": 0.5, "b": 0.3, "c": 0.4, "ab": 0.2, "abc": 0.1}
VALUES = {"p": 0.6, "delta": [0.5, 0.3, 0.4], "alpha[b+a]": 0.2, "alpha[a+b+c]": 0.1}
SURVEY = {"occasions": 2, "marks": list("abc"), "sampled": {"c": [1]}, "seed": 1}
SAMPLED, ANIMALS = ["abc", "ab"], 20_000


def tally(data):
    """The rows, by their marks and records."""

    def letters(bits):
        return sets.set_name(bits, data.marks).replace("+", "")

    return Counter(
        (letters(held), tuple(frozenset(map(letters, sets.members(word))) for word in words))
        for held, words in zip(data._held.tolist(), data._encounters.tolist())
    )


def assert_alike(found, expected):
    """Two counts of one kind of row differ as two Poisson counts do, or less."""
    assert len(expected) > 10
    for row in found | expected:
        assert abs(found[row] - expected[row]) < Z * np.sqrt(found[row] + expected[row]), row


def test_simulated_rows_are_those_of_brute_force():
    links = {"linked": 0.1, "linked[a+c]": 0.3}
    simulation = mm.simulate(mm.Closed(), VALUES | links | {"N": ANIMALS}, **SURVEY)
    rng = np.random.default_rng(2)
    detected = rng.random((ANIMALS, 2)) < 0.6
    rows, _ = several.survey(rng, detected, "abc", KINDS, SAMPLED, {"abc": 0.1}, {"ac": 0.3})
    assert_alike(tally(simulation.data), tally(several.to_data(rows, "abc", [])))
    assert simulation.truth["alpha[type=a+b]"] == 0.2 and simulation.truth["linked[a+c]"] == 0.3
    laid = np.zeros((ANIMALS, 2), np.uint8)
    np.bitwise_or.at(laid, simulation.animal, sets.union(simulation.data._encounters))
    assert np.array_equal(laid, simulation.true_histories)


def test_a_study_of_fewer_marks_sees_what_a_survey_of_those_would():
    values = {"N": ANIMALS, "p": 0.6, "delta": 0.4, "alpha[a+d]": 0.2, "alpha[b+d]": 0.2, "alpha[a+c+d]": 0.1}
    data = mm.simulate(mm.Closed(), values, occasions=2, marks=list("abcd"), seed=1).data
    rng, kinds = np.random.default_rng(2), dict.fromkeys("abcd", 0.4) | {"ad": 0.2, "bd": 0.2, "acd": 0.1}
    rows, _ = several.survey(rng, rng.random((ANIMALS, 2)) < 0.6, "abcd", kinds, ["abc"] * 2)
    assert_alike(tally(analysed(data, "c+a+b")), tally(several.to_data(rows, "abc", [])))
    two = analysed(data, "a+b")
    assert (
        two.data_type == "never" and not two.linked.any() and analysed(data, "a+d").data_type == "sometimes"
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delta": [0.5, 0.3]}, "one for each of a, b"),
        ({"delta_1": 0.3}, "delta_1 is for two marks"),
        ({"alpha[a+z]": 0.3}, "no mark 'z'"),
        ({"linked[a+b]": 2}, "must be a probability"),
    ],
)
def test_wrong_values_are_refused(changes, message):
    with pytest.raises(mm.InputError, match=message):
        mm.simulate(mm.Closed(), VALUES | {"N": 10} | changes, **SURVEY)


OPEN = {"phi": 0.8}
FAMILIES = {
    "cjs": (mm.CJS(), OPEN),
    "js": (mm.JS(), OPEN | {"pent": 0.2}),
    "lbjs": (mm.LBJS("~1", "~1", "~1"), OPEN | {"f": 0.2}),
    "multistate": (mm.MultiState(), OPEN | {"psi": 0.2}),
    "robust": (mm.Robust(p="~1", emigration="none"), OPEN),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_simulates_its_marks_and_any_of_them_can_be_studied(family):
    model, values = FAMILIES[family]
    survey = {"occasions": 4, "marks": list("abc"), "intervals": [0, 1, 0] if family == "robust" else None}
    source = Source(model, values | {"N": 3000, "p": 0.5, "delta": [0.6, 0.3, 0.1]}, survey, True)
    seen = source.draw(1, 0).true_histories
    shares = sets.unpacked(seen[seen > 0], 3).mean(axis=0)
    expected = np.array([0.6, 0.3, 0.1]) / (1 - 0.4 * 0.7 * 0.9)
    assert (np.abs(shares - expected) < Z * np.sqrt(expected * (1 - expected) / (seen > 0).sum())).all()
    assert [on_template(model, source.template, sides, True).records > 0 for sides in ("c", "b+c")] == [
        True
    ] * 2
