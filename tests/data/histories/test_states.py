"""States: in the place of codes, in columns beside them, and in logs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mmjax as mm
from mmjax.data.histories.histories import sides_seen
from mmjax.data.histories.making import plain_histories
from mmjax.data.histories.states import as_states

LABELS = [
    ("A", "B", "C"),
    ("1", "2", "10"),
    ("breeder", "non breeder", "Pup"),
    ("0", "1", "2"),
    ("A", "L", "N"),
]
TWO = "id,occ1,occ2,occ3,state1,state2,state3\na,1,0,1,A,,B\nb,0,2,2,,U,A\nc,3,4,0,A/U,B,\n"


@st.composite
def stated(draw):
    """Histories in which every state occurs, and so can be found again."""
    shape, top = draw(st.tuples(st.integers(2, 7), st.integers(2, 5))), draw(st.sampled_from([1, 4]))
    codes = draw(arrays(np.int8, shape, elements=st.integers(0, top)))
    codes[~codes.any(axis=1), 0] = 1
    state = draw(arrays(np.int8, shape, elements=st.integers(0, 3))) * (codes > 0)
    hidden = draw(arrays(np.int8, shape, elements=st.integers(0, 2))) * (codes == 3)
    present = np.unique(state[state > 0])
    assume(len(present))
    readings = np.searchsorted(present, state, "right")[..., None] * sides_seen(codes)
    readings = (readings * (hidden[..., None] != [1, 2])).astype(np.int8)
    labels = draw(st.sampled_from(LABELS))
    states, kind = tuple(labels[at - 1] for at in present), "single" if top == 1 else "sometimes"
    ids = tuple(f"K{row}" for row in range(len(codes)))
    return plain_histories(codes, kind, ids=ids, states=states, _readings=readings)


@settings(max_examples=60)
@given(stated())
def test_a_frame_reads_back(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "states.csv"
    data.to_frame().to_csv(path, index=False)
    kind = None if data.data_type == "single" else data.data_type
    for source in (data.to_frame(), path):
        again = mm.read_histories(source, states=True, data_type=kind)
        assert not data._difference(again) and again._readings.dtype == np.int8


@settings(max_examples=40)
@given(stated())
def test_a_log_reads_as_its_histories(data):
    labels, rows = ["", *data.states], []
    for row, at in np.argwhere(data.codes):
        sides = {1: "L", 2: "R", 3: "LR", 4: "S"}[data.codes[row, at]]
        for side in sides:
            shown = labels[data._readings[row, at, int(side == "R")]]
            rows += [(data.ids[row], at + 1, side, state) for state in ("unknown", shown)]
    log = pd.DataFrame(rows, columns=["id", "occasion", "side", "state"])
    assert not data._difference(
        mm.read_histories(log, states=True, data_type=data.data_type, occasions=data.occasions)
    )


@pytest.mark.parametrize(
    ("text", "name", "labels"),
    [
        ("ch\nA0C\nCU0\nA?A\n", "a.csv", "AC"),
        ("A0C\nCU0\nA?A\n", "a.csv", "AC"),
        ("K1,A0C\nK2,CU0\nK3,A?A\n", "a.csv", "AC"),
        ("A0C 1;\nCU0 1;\nA?A 1;\n", "a.txt", "AC"),
        ("ch\n507\n7U0\n5?5\n", "a.csv", "57"),
        ("A,0,C\nC,U,0\nA,?,A\n", "a.csv", "AC"),
        ("id,stage1,stage2,stage3\na,A,0,C\nb,C,U,0\nc,A,?,A\n", "a.csv", "AC"),
        ("id,state1,state2,state3\na,A,0,C\nb,C,U,0\nc,A,?,A\n", "a.csv", "AC"),
        (
            "id,y1,y2,y3,born\na,east,0,west,x\nb,west,unknown,0,y\nc,east,?,east,x\n",
            "a.csv",
            ["east", "west"],
        ),
        ("id,early,mid,late\na,A,0,C\nb,C,U,0\nc,A,?,A\n", "a.csv", "AC"),
        ("id,y1,y2,y3\na,9,0,12\nb,12,U,0\nc,9,?,9\n", "a.csv", ["9", "12"]),
    ],
)
def test_layouts_of_one_mark(read, text, name, labels):
    with pytest.warns(mm.DataNotice, match="2 sightings with .* unknown state"):
        data = read(text, name, states=True)
    assert data.states == tuple(labels) and data.data_type == "single"
    assert data.codes.tolist() == [[1, 0, 1], [1, 1, 0], [1, 1, 1]]
    assert data.state_codes.tolist() == [[1, 0, 2], [2, 0, 0], [1, 0, 1]]
    assert data.overview()["states"] == list(labels) and "; unknown: 2." in data.describe()


def test_labels_as_they_are_given(read):
    text = "ch\nA.0U\nU.X0\n"
    data = read(text, states=["U", "Z", "A"], unknown_state="X")
    assert data.state_codes.tolist() == [[3, 0, 0, 1], [1, 0, 0, 0]] and data.states == ("U", "Z", "A")
    assert data.surveyed.tolist() == [True, False, True, True]
    assert not data._difference(mm.read_histories(data.to_frame(), states=data.states))
    assert read(text, unknown_state="X").states == ("A", "U")
    assert read("ch\nNA\nAN\nA0\n", states=True).state_codes.tolist() == [[2, 1], [1, 2], [1, 0]]
    assert read("ch\n101\n011\n", states=True).states == ("1",)


def test_a_column_gives_the_side(read):
    data = read("ch,side\nA0B,left\n0BB,right\n", states=True)
    assert data.data_type == "never" and data.codes.tolist() == [[1, 0, 1], [0, 2, 2]]
    assert data._readings[..., 1].tolist() == [[0, 0, 0], [0, 2, 2]]


def test_what_is_derived_keeps_its_states(read):
    data = read(TWO, states=True)
    assert data._readings[2].tolist() == [[1, 0], [2, 2], [0, 0]]
    right = mm.one_sided(data, "right")
    assert right.state_codes.tolist() == [[0, 0, 1], [0, 2, 0]] and not right._readings[..., 1].any()
    assert read(TWO, states=True, occasions=(2, 3)).state_codes.tolist() == [[0, 2], [0, 1], [2, 0]]
    merged = read(TWO.replace("3,4,0", "3,1,0"), states=True, both="together")
    assert merged.codes[2, 0] == 4 and merged._readings[2, 0].tolist() == [1, 1]
    assert data._difference(read(TWO.replace("A/U", "A"), states=True)) == "states"


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("ch\nA0B\nAC0\n", {"states": ["A", "B"]}, "row 2 .*occasion 2: 'C' is not among the states"),
        ("ch\nA0B\nA-0\n", {}, "row 2 .*'-' in 'A-0' is not a state"),
        ("ch\nU0U\n0UU\n", {}, "No sighting has a known state"),
        ("ch\nA0B\n", {"states": ["0", "A", "B"]}, "0 means not seen"),
        ("ch\nA0B\n", {"states": "AB"}, "list of labels"),
        ("ch\nA0B\n", {"states": ["A", "B"], "unknown_state": "A"}, "both among"),
        ("ch\nA0B\n", {"pool": True}, "only one"),
        ("o1,o2\nA,\n0,B\n", {}, "row 1 .*o2: the state is missing.*--blank-as-zero"),
        ("o1,o2\nA,absent\n0,B\n", {}, "'absent' does not look like a state"),
        ("o1,o2\n" + "".join(f"s{at},0\n" for at in range(61)), {}, "61 states"),
        ("ch\n102\n", {"states": ["A"], "data_type": "never"}, "a column for each of the 3"),
        (TWO.replace("A,,B", "A,A,B"), {}, "row 1 .*state2: .* was not seen"),
        (TWO.replace("A/U", "A/B"), {}, "row 3 .*state1: .* two states"),
        (TWO.replace("A,,B", "A/U,,B"), {}, "row 1 .*state1: .*code 3"),
        ("id,occasion,where\na,1,x\na,2,y\nb,1,x\n", {}, "--column state=NAME .*where"),
    ],
)
def test_refusals(read, text, options, words):
    with pytest.raises(mm.InputError, match=words):
        read(text, **{"states": True} | options)


@pytest.mark.parametrize(
    ("text", "words", "listed"),
    [
        ("ch\nL0L\n0RS\n", "look like sides", "LRS"),
        ("ch\n101\n022\n110\n202\n", "fall as marks would", "12"),
        ("ch\nA0a\n0AB\n", "letter case", "AaB"),
    ],
)
def test_doubts_are_settled_by_listing_the_states(read, text, words, listed):
    assert words in read(text, states=True).doubts[0]
    data = read(text, states=list(listed))
    assert not data.doubts and data.state_codes.max() == len(listed)


def test_two_states_on_one_occasion_of_a_log(read):
    text = "id,occasion,side,status\na,1,L,x\na,1,R,y\na,2,L,x\nb,1,S,\nb,1,L,y\nb,2,R,NA\nc,2,L,x\n"
    data = read(text, states=True, accept="shared-ids")
    assert data._readings.tolist() == [[[0, 0], [1, 0]], [[2, 2], [0, 0]], [[0, 0], [1, 0]]]
    assert len(data.doubts) == 1 and "a (occasion 1)" in data.doubts[0] and data.columns["status"] == "state"
    assert not data._difference(read(text, columns={"state": "status"}))
    with pytest.raises(mm.InputError, match="--column state=status"):
        as_states(read(text))
    assert read(text, states=True, columns={"state": None}).states == ("1",)


def test_data_that_were_read_with_no_states(read):
    text = "1040 3;\n0210 2;\n4402 1;\n"
    plain = read(text, "a.inp")
    assert not plain.state_codes.any() and "states" not in plain.overview()
    with pytest.warns(mm.DataNotice, match="1, 2, 4 were read as states"):
        data = as_states(plain)
    assert not data._difference(read(text, "a.inp", states=True))
    assert not data.doubts and len(data.notices) == 1
    marks = as_states(read(text, "a.inp", data_type="sometimes"))
    assert marks.states == ("1",) and marks._readings[0].tolist() == [[1, 0], [0, 0], [1, 1], [0, 0]]
    with pytest.raises(mm.InputError, match="state1:state3"):
        as_states(read(TWO, covariates=["state"]))


def test_a_whole_number_is_one_state_however_a_log_writes_it(read):
    data = read("id,year,state\na,2030,1\nb,2030,2\na,2031,1.0\nb,2031,2.00\n", states=True)
    assert data.states == ("1", "2") and data.state_codes.tolist() == [[1, 1], [2, 2]] and not data.doubts
