"""Known histories in random layouts, among decoys and under misleading names: they are read, or doubted aloud."""

from collections import Counter
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import mmjax as mm

START = date(2031, 3, 3)
# Real columns and decoys draw on the same names, so a name often points to the wrong column.
IDS = ["id", "ID", "Individual", "animal_id", "name", "tag", "Whale", "Tier", "ring no", "Código"]
DATES = ["date", "Date", "Sighting date", "Datum", "fecha", "when"]
OCCASIONS = ["occasion", "Session", "event", "visit", "Runde", "noche", "survey"]
SIDES = ["side", "Flank", "view", "type", "Seite", "lado"]
FLAGS = ["detected", "seen", "y", "gesehen", "ok"]
COUNTS = ["freq", "n", "Number", "Anzahl", "effectif", "birds"]
OTHERS = ["site", "observer", "camera", "notes", "Falle", "lieu", "x1", "Q"]


def animals(rng, sided):
    """Each row is one catalogue's history. The first and last occasions are used, and some animals come again."""
    rows, occasions = rng.integers(12, 40), rng.integers(4, 8)
    seen = rng.random((rows, occasions)) < rng.uniform(0.25, 0.5)
    seen[np.arange(rows), np.arange(rows) % occasions] = True
    return seen * (1 + (np.arange(rows) % 2)[:, None] * sided)


def labels(rng, count):
    style = rng.choice(["K{:02}", "{}", "B-{}7", "9000{}"])
    return np.array([style.format(number) for number in rng.permutation(count) + 1], object)


def named(rng, columns):
    """(names, values) pairs as a frame: each under a name that is still free, in a random order."""
    frame = {}
    for at in rng.permutation(len(columns)):
        names, values = columns[at]
        free = [name for name in names if name.lower() not in map(str.lower, frame)]
        frame[rng.choice(free) if free else f"other {chr(97 + at)}"] = values
    return pd.DataFrame(frame)


def as_log(rng, codes):
    long = codes.max() == 1 and rng.random() < 0.25
    animal, occasion = np.nonzero(codes + long)
    order = np.lexsort([animal, occasion] if rng.random() < 0.5 else [occasion, animal])
    animal, occasion, size = animal[order], occasion[order], len(order)
    days = np.array([str(START + timedelta(7 * int(at))) for at in occasion], object)
    dated, firsts = rng.random() < 0.5, ~pd.Series(animal).duplicated().to_numpy()
    columns = [(IDS, labels(rng, len(codes))[animal]), (DATES, days) if dated else (OCCASIONS, occasion + 1)]
    if codes.max() > 1:
        words = [["L", "R"], ["left", "right"], ["Left Dorsal", "Right Dorsal"]][rng.integers(3)]
        columns.append((SIDES, np.array(words)[codes[animal, occasion] - 1]))
    if long:
        columns.append((FLAGS, codes[animal, occasion]))
    later = [str(date.fromisoformat(day) + timedelta(int(rng.integers(1, 30)))) for day in days]
    decoys = [
        (IDS + OTHERS, np.arange(size) + 1),
        (IDS + OTHERS, [f"IMG_{number:04}" for number in rng.permutation(size)]),
        (IDS + OTHERS, [f"E{at}" for at in occasion]),
        (IDS + OTHERS, rng.choice(["Ana", "Ben", "Caz"], size)),
        (IDS + OTHERS, rng.choice([f"C{number}" for number in range(8)], size)),
        (OCCASIONS + OTHERS, np.ones(size, int)),
        (OCCASIONS + OTHERS, 1 + (occasion > 1)),
        (OTHERS + OCCASIONS[1:], rng.integers(1, 4, size)),
        (SIDES[2:] + OTHERS, np.where(firsts, "N", "R")),
        (OTHERS + ["weight"], rng.normal(20, 3, size).round(1)),
        (OTHERS + ["injured"], rng.integers(0, 2, size)),
        (["sex"], rng.choice(["F", "M"], len(codes))[animal]),
        (["group"], rng.integers(1, 5, size)),
        (DATES + ["date entered"] if dated else ["date entered"], later),
    ]
    columns += [decoys[at] for at in rng.permutation(len(decoys))[: rng.integers(0, 5)]]
    return named(rng, columns), {"occasion_length": 7} if dated else {}


def as_histories(rng, codes):
    collapsed, columns = rng.random() < 0.4, []
    if collapsed:
        codes, freq = np.unique(codes, axis=0, return_counts=True)
        columns.append((COUNTS, freq))
    size = len(codes)
    if not collapsed and rng.random() < 0.7:
        columns.append((IDS, labels(rng, size)))
    decoys = [
        (["Total", "n", "count", "Summe", "times seen"], np.count_nonzero(codes, axis=1)),
        (OTHERS + ["weight"], rng.normal(20, 3, size).round(1)),
        (OTHERS[:-2] + ["adult", "tagged"], rng.integers(0, 2, size)),
        (OTHERS + ["age"], rng.integers(1, 12, size)),
        (OTHERS + ["sex"], rng.choice(["F", "M"], size)),
        (["year", "Jahr"], rng.integers(2020, 2024, size)),
    ]
    columns += [decoys[at] for at in rng.permutation(len(decoys))[: rng.integers(0, 4)]]
    if rng.random() < 0.4:
        strings = ["".join(map(str, row)) for row in codes]
        return named(rng, [*columns, (["ch", "history", "Fanggeschichte", "eh"], strings)]), {}
    count = codes.shape[1]
    headings = [
        [f"occ{at + 1}" for at in range(count)],
        [f"Y{2020 + at}" for at in range(count)],
        [str(START + timedelta(7 * at)) for at in range(count)],
        ["Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep"][:count],
        ["alpha", "beta", "gamma", "delta", "zeta", "eta", "theta"][:count],
    ][rng.integers(5)]
    others = named(rng, columns)
    cut = rng.integers(len(others.columns) + 1)
    parts = [others.iloc[:, :cut], pd.DataFrame(codes, columns=headings), others.iloc[:, cut:]]
    return pd.concat([part for part in parts if part.size], axis=1), {}


def outcome(seed, layout, path):
    rng = np.random.default_rng(seed)
    codes = animals(rng, sided=rng.random() < 0.4)
    frame, options = layout(rng, codes)
    frame.to_csv(path, index=False)
    try:
        data = mm.read_histories(path, **options)
    except mm.InputError as error:
        assert "--" in str(error), f"no option is offered: {error}\n{frame}"
        return "asked"
    right = Counter(map(tuple, np.repeat(data.codes, data.freq, axis=0))) == Counter(map(tuple, codes))
    assert right or data.doubts, f"wrong in silence:\n{frame}\n{data}"
    return "doubted" if data.doubts else "right"


@settings(max_examples=600)
@given(st.integers(0, 2**32), st.sampled_from([as_log, as_histories]))
def test_the_result_is_the_histories_or_a_doubt(tmp_path_factory, seed, layout):
    outcome(seed, layout, tmp_path_factory.getbasetemp() / "layout.csv")


def test_most_are_read_with_no_doubt(tmp_path):
    """A reader that doubted everything would pass the test above."""
    for layout in (as_log, as_histories):
        found = Counter(outcome(seed, layout, tmp_path / "layout.csv") for seed in range(200))
        assert found["right"] > 100, found


CELLS = [
    "",
    "0",
    "1",
    "1",
    "2",
    "4",
    "13",
    "-1",
    "0101",
    "1100",
    "A0B",
    "1.5",
    "1e5",
    "NA",
    ".",
    "x",
    "L",
    "R",
    "yes",
]
CELLS += [
    "K1",
    "K2",
    "K1;K2",
    "#K3",
    "2031",
    "2031-03-03",
    "2031-03-10 21:05Z",
    "3/4/2031",
    "21:05",
    "spring",
    "Mar",
]
NAMES = (
    IDS[:4]
    + DATES[:2]
    + OCCASIONS[:3]
    + SIDES[:4]
    + COUNTS[:3]
    + ["ch", "o1", "o2", "o3", "Mar", "Apr", "", "H:"]
)
NAMES += [
    "S:",
    "year",
    "month",
    "day",
    "hour",
    "minute",
    "time",
    "detected",
    "known",
    "sex",
    "species",
    "site",
    "Total",
]
OPTIONS = [{}, {}, {"occasion_length": 7}, {"occasion_length": "year", "start": "12:00"}, {"pool": True}]
OPTIONS += [
    {"blank_as_zero": True, "merge_similar": True},
    {"separate_ids": True},
    {"occasion_length": 1, "time_zone": "UTC"},
]


def jumble(seed, path):
    rng = np.random.default_rng(seed)
    rows, width = rng.integers(1, 14), rng.integers(1, 7)
    starts = rng.integers(len(CELLS), size=width)
    columns = [
        rng.choice(CELLS[start : start + rng.integers(1, 6)] + [""] * (rng.random() < 0.2), rows)
        for start in starts
    ]
    lines = [rng.choice(NAMES, width)] * (rng.random() < 0.9) + list(zip(*columns))
    path.write_text("\n".join(map(",".join, lines)))
    with suppress(mm.InputError):
        return mm.read_histories(path, **OPTIONS[rng.integers(len(OPTIONS))])
    with suppress(mm.InputError):
        mm.read_sites(path)
    return None


@settings(max_examples=1000)
@given(st.integers(0, 2**32))
def test_a_jumble_of_cells_is_read_or_refused(tmp_path_factory, seed):
    data = jumble(seed, tmp_path_factory.getbasetemp() / "jumble.csv")
    assert data is None or (data.codes.any(axis=1).all() and len(data.intervals) == data.occasions - 1)
