"""Any number of marks by brute force, sharing no code with the package's likelihood.

A mark is a letter, and an encounter a string of them. The record of an occasion is a frozenset of encounters.
"""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd

from mmjax.data.histories.making import several_histories

NOTHING = frozenset()


def subsets(chances):
    """Each set of independent events, with its probability."""
    for flags in itertools.product((False, True), repeat=len(chances)):
        chance = math.prod(q if flag else 1 - q for q, flag in zip(chances.values(), flags))
        yield list(itertools.compress(chances, flags)), chance


def record_of(encounters, sampled):
    shown = {"".join(mark for mark in each if mark in sampled) for each in encounters} - {""}
    return frozenset(each for each in shown if not any(set(each) < set(other) for other in shown))


def record_chances(kinds, sampled):
    """Given a detection. The empty record is one of marks that were not sampled."""
    found = Counter()
    for encounters, chance in subsets(kinds):
        found[record_of(encounters, sampled)] += chance * bool(encounters)
    total = sum(found.values())
    return {record: chance / total for record, chance in found.items() if chance}


def history(text):
    """From "a,b . ab": a and b apart, then nothing, then both at once."""
    return tuple(NOTHING if word == "." else frozenset(word.split(",")) for word in text.split())


def seen_in(records):
    return {mark for record in records for each in record for mark in each}


def connected(sets):
    parts = []
    for each in map(set, sets):
        parts = [part for part in parts if not part & each] + [each.union(*(x for x in parts if x & each))]
    return {frozenset(part) for part in parts if part}


def rows_of(records, filed=(), tied=()):
    """The marks of each row that an animal leaves, with these links: on file, and of the marks that it has shown."""
    seen = seen_in(records)
    parts = {x for x in connected([*(each for record in records for each in record), *filed]) if x & seen}
    held = set().union(*parts)
    return connected([*parts, *(set(link) & held for link in tied)])


def linking_chance(records, rows, filed, tied):
    return sum(
        first * second
        for (some, first), (others, second) in itertools.product(subsets(filed), subsets(tied))
        if rows_of(records, some, others) == {frozenset(each) for each in rows}
    )


def to_data(rows, marks, together, sampled=None, covariates=None, **fields):
    """From rows (the marks held, the records). `sampled` has the marks of each occasion."""

    def bits(letters):
        return sum(1 << marks.index(letter) for letter in letters)

    words = [[sum(1 << bits(each) for each in record) for record in records] for _, records in rows]
    if sampled:
        fields["sampled"] = np.array([[mark in each for each in sampled] for mark in marks])
        fields["surveyed"] = fields["sampled"].any(axis=0)
    if covariates:
        fields |= {"covariates": pd.DataFrame(covariates, dtype=object), "groups": tuple(covariates)}
    held = [bits(letters) for letters, _ in rows]
    return several_histories(np.array(words, np.uint64), held, tuple(marks), [*map(bits, together)], **fields)


def partitions(rows):
    """Every way of joining rows into animals, each a tuple of places."""
    found = [()]
    for at, (held, _) in enumerate(rows):
        found = [(*animals, (at,)) for animals in found] + [
            (*animals[:k], (*animal, at), *animals[k + 1 :])
            for animals in found
            for k, animal in enumerate(animals)
            if not any(set(held) & set(rows[other][0]) for other in animal)
        ]
    return found


def laid_over(rows, animal):
    return tuple(frozenset().union(*each) for each in zip(*(rows[at][1] for at in animal)))


def as_partners(animals, joining):
    """In the sampler's form: for each of its rows, the first that is of the same animal; or -1 for that one."""
    number = {row: at for at, row in enumerate(joining.rows.tolist())}
    leader = {
        row: min(number[x] for x in animal) for animal in animals if animal[0] in number for row in animal
    }
    return tuple(-1 if leader[row] == at else leader[row] for row, at in number.items())


def survey(rng, detected, marks, kinds, sampled, filed=None, tied=None):
    """The rows that these detections [animal, occasion] leave, and the animal behind each."""
    rows, owners = [], []
    for animal, occasions in enumerate(detected):
        records = []
        for seen, on in zip(occasions, sampled or itertools.repeat(marks)):
            encounters = []
            while seen and not encounters:
                encounters = [kind for kind, q in kinds.items() if rng.random() < q]
            records.append(record_of(encounters, on))
        links = [[link for link, q in (each or {}).items() if rng.random() < q] for each in (filed, tied)]
        for held in sorted(map(sorted, rows_of(records, *links))):
            rows.append((held, [frozenset(x for x in record if x[0] in held) for record in records]))
            owners.append(animal)
    return rows, owners
