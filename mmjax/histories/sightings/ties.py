"""Marks that are linked by other evidence than being seen at once, where there are more than two (see `linking`).

A *link* is a set of marks. Each animal has each link with a chance q of its own, whatever its history. A link that is
*on file* shows all its marks, seen in the study or not. Any other ties only those of its marks that the animal's rows
hold. The data have a link for each set that some row holds without having been seen at once.

So an animal weighs 1 - q for each link that would have joined two of its rows or shown a further mark, times the chance
that the other links made each row as it is. For a row, that depends on its *tie*: its marks, and the parts into which
its encounters join them. The links are tried one after another, which leads from part to part through a small graph.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.data.histories.histories import Histories, has_matching, marks_seen
from mmjax.data.histories.marks import sets
from mmjax.histories import linking
from mmjax.histories.linking import NAME
from mmjax.parameters.blocks import Values
from mmjax.parameters.labels import split_name
from mmjax.parameters.layout import Layout, Split
from mmjax.runtime.arrays import AnyArray, distinct_rows, padded_size
from mmjax.runtime.trees import Node, static

Parts = frozenset[int]  # disjoint sets of marks
ANIMAL = 1  # the tie that stands for the animal as a whole; 0 is that of a row of one mark, and of a blank


class Link(NamedTuple):
    marks: int
    on_file: bool

    def name(self, marks: Sequence[str]) -> str:
        whole = self.on_file and self.marks == 2 ** len(marks) - 1
        return NAME if whole else f"{NAME}[{sets.set_name(self.marks, marks)}]"

    def shown(self, held: int) -> int:
        """The marks that it ties in an animal whose rows hold these; 0 if it would go unnoticed."""
        marks = self.marks if self.on_file and self.marks & held else self.marks & held
        return marks * (marks.bit_count() > 1)


class Tie(NamedTuple):
    held: int
    seen: int
    parts: Parts


class Ties(Node):
    names: tuple[str, ...] = static()  # of the links
    start: Int[AnyArray, " cell"]  # a cell is a tie, and the marks that the animal's rows hold
    steps: tuple[Int[AnyArray, "2 state"], ...]  # for each link, the next state with it and without
    done: Float[AnyArray, " state"]  # 1 where the row is whole
    absent: Float[AnyArray, "cell link"]  # the power of 1 - q

    def table(self, values: Values) -> Float[Array, " cell"]:
        logs, chance = jnp.stack([values[name] for name in self.names]), jnp.asarray(self.done)
        for at in reversed(range(len(self.names))):
            chance = jnp.sum(jnp.exp(logs[at])[:, None] * chance[self.steps[at]], axis=0)
        return jnp.log(chance[self.start]) + self.absent @ logs[:, 1]


def ties_of(data: Histories) -> tuple[list[Tie], np.ndarray]:
    """The distinct ones, and each row's."""
    assert data._encounters is not None and data._held is not None
    words, seen = (
        np.bitwise_or.reduce(data._encounters, axis=1),
        np.bitwise_or.reduce(marks_seen(data), axis=1),
    )
    index, examples = distinct_rows(words, data._held)
    found = []
    for row in examples:
        parts = frozenset(1 << at for at in sets.members(data._held[row]))
        for marks in sets.members(words[row]):
            parts = joined(parts, marks)
        found.append(Tie(int(data._held[row]), int(seen[row]), parts))
    distinct = {tie: at for at, tie in enumerate(dict.fromkeys(found))}
    return list(distinct), np.array([distinct[tie] for tie in found], int)[index]


def joined(parts: Parts, marks: int) -> Parts:
    touched = {part for part in parts if part & marks}
    return parts - touched | {sum(touched)} if touched else parts


def count_linked(data: Histories) -> int:
    """For any data, the rows that hold marks which their encounters do not join; 0 if there is no matching."""
    if data._held is None or not has_matching(data):
        return linking.count_linked(data)
    ties, of_row = ties_of(data)
    return int(data.freq @ np.array([len(tie.parts) > 1 for tie in ties])[of_row])


def declare_links(layout: Layout, data: Histories) -> list[Link]:
    """Those that the data show, and any to which the user gives a prior or a value. Those on file come first."""
    asked = [name for name in (*layout.priors, *layout.fixed) if split_name(name)[0] == NAME]
    if not has_matching(data):
        layout.offered += asked
        layout.fixed = {name: x for name, x in layout.fixed.items() if name not in asked}
        return []
    ties, of_row = ties_of(data)
    needy = [(tie, data.known[of_row == at].any()) for at, tie in enumerate(ties) if len(tie.parts) > 1]
    filed = {tie.held for tie, known in needy if known or tie.seen != tie.held}
    links = {Link(tie.held, tie.held in filed) for tie, _ in needy}
    names = {link.name(data.marks) for link in links}
    links |= {named_link(name, data.marks) for name in asked if name not in names}
    found = sorted(links, key=lambda link: (not link.on_file, link.marks))
    for name in dict.fromkeys(link.name(data.marks) for link in found):
        split = Split(name, (1.0, 1.0), lambda given, name=name: given[name])  # type: ignore[misc]
        layout.proportion(name, [split], int(data.freq.sum()))
    return found


def named_link(name: str, marks: Sequence[str]) -> Link:
    if name == NAME:
        return Link(2 ** len(marks) - 1, True)
    return Link(sets.named_sets([name[len(NAME) + 1 : -1]], marks)[0], False)


def build_ties(data: Histories, links: Sequence[Link], coarse: bool) -> tuple[Ties, np.ndarray]:
    """With each row's tie."""
    every, of_row = ties_of(data)
    ties, width = [tie for tie in every if tie.held.bit_count() > 1], 2 ** len(data.marks)
    places = np.array([ties.index(tie) + ANIMAL + 1 if tie in ties else 0 for tie in every])
    absent = np.zeros((padded_size(len(ties) + ANIMAL + 1, False), width, len(links)))
    absent[ANIMAL] = [[bool(link.shown(held)) for link in links] for held in range(width)]
    start = np.zeros(absent.shape[:2], int)
    # A state is the marks that were seen, what the links still to come would tie, and the parts so far.
    states: dict[tuple[int, tuple[int, ...], Parts], int] = {(1, (0,) * len(links), frozenset([1])): 0}
    for at, tie in enumerate(ties, ANIMAL + 1):
        for held in (held for held in range(width) if held & tie.held == tie.held):
            shown = tuple(x * (x & tie.held == x) for x in (link.shown(held) for link in links))
            absent[at, held] = -np.sign(shown)
            start[at, held] = states.setdefault((tie.seen, shown, tie.parts), len(states))
    steps, filed = [], sum(link.on_file for link in links)
    for number in range(1, len(links) + 1):
        after: dict[tuple[int, tuple[int, ...], Parts], int] = {}
        step = np.zeros((2, padded_size(len(states), coarse)), int)
        for at, (seen, shown, parts) in enumerate(states):
            for side, new in enumerate((joined(parts, shown[0]), parts)):
                # Only a link on file can bring a mark that was not seen.
                new = frozenset() if number == filed and not all(part & seen for part in new) else new
                step[side, at] = after.setdefault((seen, shown[1:], new), len(after))
        states = after
        steps.append(step)
    done = np.zeros(padded_size(len(states), coarse))
    done[: len(states)] = [len(parts) == 1 for _, _, parts in states]
    names = tuple(link.name(data.marks) for link in links)
    return Ties(names, start.ravel(), tuple(steps), done, absent.reshape(-1, len(links))), places[of_row]
