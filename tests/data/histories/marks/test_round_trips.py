"""Every layout of one study gives the same histories, and these are what a plain reading of the study gives."""

import itertools

import numpy as np
import pandas as pd
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mmjax as mm
from mmjax.data.histories.histories import marks_held
from mmjax.data.histories.marks.building import encounters_of
from mmjax.data.histories.marks.sets import members

NAMES = ("left", "right", "fluke", "genotype", "scar", "call")
OCCASIONS = 4


@st.composite
def studies(draw, fewest=2, most=6):
    """The names, and encounters (animal, occasion, marks)."""
    names = NAMES[: draw(st.integers(fewest, most))]
    marks = st.frozensets(st.sampled_from(names), min_size=1, max_size=3)
    drawn = draw(st.lists(st.tuples(st.integers(1, 5), st.integers(1, OCCASIONS), marks), max_size=20))
    lines = drawn + [(6 + at % 2, 1 + at % OCCASIONS, frozenset([name])) for at, name in enumerate(names * 2)]
    return names, draw(st.permutations(lines))


def expected(lines, by_id):
    """Rows as sets of (animal, mark), with their maximal encounters."""
    rows = [{(animal, mark) for mark in marks} for animal, _, marks in lines]
    rows += [
        {(a, m) for a, _, marks in lines for m in marks if a == animal} for animal, _, _ in lines if by_id
    ]
    for _ in NAMES:
        rows = [set().union(*(other for other in rows if other & row)) for row in rows]
    found = []
    for row in set(map(frozenset, rows)):
        own = {(at, marks) for animal, at, marks in lines if (animal, min(marks)) in row}
        kept = [(at, sorted(marks)) for at, marks in own if not any(at == t and marks < x for t, x in own)]
        found.append((sorted(mark for _, mark in row), sorted(kept)))
    return sorted(found)


def content(data):
    def named(marks):
        return sorted(data.marks[at] for at in members(marks))

    return [
        (named(held), sorted((at, named(x)) for at, word in enumerate(words, 1) for x in members(word)))
        for held, words in zip(marks_held(data), encounters_of(data))
    ]


def with_mark_column(lines):
    return pd.DataFrame(
        [(f"W{a}", at, "+".join(sorted(x))) for a, at, x in lines], columns=["id", "occasion", "mark"]
    )


def with_id_columns(names, lines):
    rows = [
        [at, *(str(100 + animal) if name in marks else "" for name in names)] for animal, at, marks in lines
    ]
    return pd.DataFrame(rows, columns=["occasion", *(f"{name}_id" for name in names)])


@given(studies())
def test_the_layouts_of_a_log_agree_with_a_plain_reading(study):
    names, lines = study
    long = with_mark_column(lines)
    ticks = long[["id", "occasion"]].assign(**{x: [int(x in marks) for *_, marks in lines] for x in names})
    for log in (long, ticks):
        assert sorted(content(mm.read_histories(log, marks=names))) == expected(lines, by_id=True)
    separate = mm.read_histories(long, marks=names, separate_ids=True)
    wide = mm.read_histories(with_id_columns(names, lines), marks=names)
    assert sorted(content(wide)) == expected(lines, by_id=False) and not wide._difference(separate)
    backwards = mm.read_histories(with_id_columns(names, lines[::-1]), marks=names)
    assert dict(zip(backwards.ids, content(backwards))) == dict(zip(wide.ids, content(wide)))


@given(studies(), st.booleans(), st.booleans(), st.data())
def test_histories_come_back_from_their_frame(study, separate, states, source):
    names, lines = study
    log = with_mark_column(lines)
    told = source.draw(st.lists(st.booleans(), min_size=len(log), max_size=len(log)))
    assume(any(told))
    log["state"] = np.where(told, np.where(log["occasion"] % 2, "A", "B"), "U") if states else "A"
    log["sex"], log["known"] = np.where(log["id"] < "W4", "F", "M"), (log["id"] == "W1").astype(int)
    sampled = {names[-1]: sorted({at for _, at, marks in lines if names[-1] in marks})}
    options = {"marks": names, "states": ["A", "B"] if states else None}
    data = mm.read_histories(log, separate_ids=separate, sampled=sampled, **options)
    frame = data.to_frame()
    if len(names) == 2:
        options |= {"sampled": sampled, "data_type": data.data_type}
    back = mm.read_histories(frame, **options)
    assert not data._difference(back) and back.ids == data.ids and back.covariates.equals(data.covariates)
    shuffled = mm.read_histories(frame.iloc[source.draw(st.permutations(range(len(frame))))], **options)
    assert dict(zip(shuffled.ids, content(shuffled))) == dict(zip(data.ids, content(data)))


PHOTOGRAPH = st.tuples(
    st.integers(1, 5), st.integers(1, 3), st.sampled_from(["23:59:30", "00:00:10", "00:00:50", "09:00:00"]),
    st.sampled_from("LLLRRRBS"), st.sampled_from("AAAJU"),
)  # fmt: skip


@settings(max_examples=50)
@given(
    st.lists(PHOTOGRAPH, max_size=25),
    st.sampled_from(list(itertools.product([None, "apart", "together"], [None, 30], [False, True]))),
)
def test_naming_the_two_sides_changes_nothing(photographs, ways):
    photographs = [(8, 1, "09:00:00", "L", "A"), (9, 3, "09:00:00", "R", "A"), *photographs]
    rows = [(f"K{a}", f"2031-05-0{day}", *rest) for a, day, *rest in photographs]
    log = pd.DataFrame(rows, columns=["id", "date", "time", "side", "state"])
    options = dict(zip(["both", "together_within", "separate_ids"], ways), occasion_length=1, states=True)
    plain, named = (mm.read_histories(log, marks=marks, **options) for marks in (None, NAMES[:2]))
    assert not plain._difference(named) and named.marks == NAMES[:2]
