"""What a catalogue would hold of the lives that a family draws."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mmjax.data.cells.codes import APART, LEFT, RIGHT
from mmjax.data.histories.histories import (
    Histories,
    first_occasion,
    last_occasion,
    plain_histories,
    take_covariates,
)
from mmjax.errors import InputError, whole_number
from mmjax.formula.grid import number_label
from mmjax.histories.linking import draw_linked
from mmjax.histories.marks import report_marks
from mmjax.histories.profiles import Profiles
from mmjax.histories.simulation.lives import Lives, choose
from mmjax.histories.simulation.observation import draw_marks, observe, read_sides
from mmjax.models.simulator import Simulation, Simulator, Statistics, World

MOST_CELLS = 100_000_000  # animals times occasions
SIZES = ("N", "n", "histories")


@dataclass(frozen=True)
class HistorySimulator(Simulator):
    settable: ClassVar[tuple[str, ...]] = (*SIZES, "delta", "delta_1", "delta_2", "alpha", "linked")
    listed: ClassVar[tuple[str, ...]] = ("cohorts",)  # of those, the ones that are lists
    data: Histories
    profiles: Profiles
    two_marks: bool  # whether the model tells the marks apart

    @abc.abstractmethod
    def lives(self, rng: np.random.Generator, world: World, profile: np.ndarray, first: np.ndarray) -> Lives:
        """`first` is each animal's first capture, for a family that conditions on it."""

    def derived(self, world: World) -> dict[str, float]:
        """True values besides the sizes, the rates and those that were set."""
        return {}

    def fitted_values(self, values: Mapping[str, np.ndarray]) -> dict[str, Any]:
        shares = np.exp(values["shares"]) if "shares" in values else self.profiles.weights
        return report_marks(values) | {"n": int(values["n"]), "shares": shares}

    def starts(self, rng: np.random.Generator, world: World) -> tuple[np.ndarray, np.ndarray]:
        """The profile and first capture of each animal seen in a replicate."""
        data = self.data
        if not self.profiles.latent:
            return np.repeat(self.profiles.of_row, data.freq), np.repeat(first_occasion(data), data.freq)
        group = choose(rng, np.tile(world.others["shares"], (world.others["n"], 1)))
        return group, np.zeros_like(group)

    def observed(self) -> Statistics:
        return self._count(self.data.codes, self.data.freq)

    def replicate(self, rng: np.random.Generator, world: World) -> Statistics:
        """As many animals are seen as in the draw. What one side shows does not depend on the matching."""
        if self.data.freq.sum() * self.data.occasions > MOST_CELLS // 10:
            raise InputError(
                f"A predictive check is limited to {MOST_CELLS // 10:,} animals times occasions."
            )
        profile, first = self.starts(rng, world)
        detected = np.zeros((len(profile), self.data.occasions), bool)
        for attempt in range(40):
            unseen = np.flatnonzero(~detected.any(axis=1))
            if not len(unseen):
                break
            unseen = np.repeat(unseen, max(min(4**attempt, 100_000 // len(unseen)), 1))
            tried = self.lives(rng, world, profile[unseen], first[unseen]).detected
            detected[unseen[tried.any(axis=1)]] = tried[tried.any(axis=1)]
        if self.data.lost.any():
            losses = np.bincount(
                last_occasion(self.data), self.data.freq * self.data.lost, self.data.occasions
            )
            lost = detected & (rng.random(detected.shape) * (self.data.freq @ (self.data.codes > 0)) < losses)
            detected &= lost.cumsum(axis=1) == lost
        return self._count(self._marked(rng, world, detected), np.ones(len(detected)))

    def settle(self, given: Mapping[str, np.ndarray]) -> dict[str, Any]:
        found: dict[str, Any] = {name: x.item() if x.size == 1 else x for name, x in given.items()}
        if "delta" in found:
            found = dict(zip(("delta_1", "delta_2"), np.resize(found.pop("delta"), 2).tolist())) | found
        for name, value in found.items():
            if name not in self.listed and np.ndim(value):
                raise InputError(f"{name} must be one number.")
        kind, alpha = self.data.data_type, found.get("alpha")
        sides = [found[name] for name in ("delta_1", "delta_2") if name in found]
        if kind == "single" and (sides or alpha is not None):
            raise InputError("Data of type 'single' have one mark, so leave out delta and alpha.")
        if "linked" in found and (kind == "single" or not 0 <= found["linked"] <= 1):
            raise InputError("linked is a probability, and needs two marks: set delta_1 and delta_2.")
        if kind != "single" and (len(sides) < 2 or min(sides) < 0 or sum(sides) > 1 + 1e-9):
            raise InputError("Set both delta_1 and delta_2, to probabilities whose sum is at most 1.")
        if kind == "sometimes" and not (alpha is not None and 0 <= alpha <= 1):
            raise InputError(
                "Set alpha to a probability: that both marks are seen at once, if both are seen."
            )
        if kind != "sometimes" and alpha not in (None, float(kind == "always")):
            raise InputError(f"alpha cannot be {alpha} in data of type '{kind}'. Leave out one of the two.")
        return found

    def simulate(self, rng: np.random.Generator, world: World) -> Simulation:
        """The template has a row for each group and first occasion, and its `freq` is ignored."""
        template = self.data
        rows, codes, linked, alive, readings = self._population(rng, world)
        recorded, animal = observe(codes, linked)
        survey = ("surveyed", "occasion_covariates", "intervals", "first_time", "groups", "_groups_chosen")
        data = plain_histories(
            recorded,
            template.data_type,
            known=linked[animal],
            covariates=take_covariates(template, rows[animal]),
            states=template.states,
            _readings=None if readings is None else read_sides(recorded, readings[animal]),
            **{name: getattr(template, name) for name in survey},
        )
        truth = {"N": len(rows), "n": codes.any(axis=1).sum()}
        groups = self.profiles.group[self.profiles.of_row[rows]]
        truth |= {f"N[{label}]": (groups == at).sum() for at, label in enumerate(self.profiles.group_labels)}
        if alive is not None:
            times = np.unique(data.times)  # the occasions of a primary period share theirs
            truth |= {f"N[{number_label(time)}]": count for time, count in zip(times, alive.sum(axis=0))}
        for name, rate in self.rates.items():
            truth |= rate.name_values(world.rates[name], template.groups)
        return Simulation(
            data, codes, animal, {k: float(v) for k, v in (truth | self.derived(world)).items()}
        )

    def row_weights(self, world: World) -> np.ndarray:
        return world.others["row_shares"]

    def _population(self, rng: np.random.Generator, world: World) -> tuple[Any, ...]:
        """Each animal's row of the template, its codes, whether it is linked, when it was alive, and its readings.

        Animals are added until there are N of them, or n have been seen, or they fill `histories` rows.
        """
        given = [name for name in SIZES if name in world.others]
        if len(given) != 1:
            raise InputError("Set exactly one of N (all animals), n (animals seen) and histories (rows).")
        most, weights = MOST_CELLS // self.data.occasions, self.row_weights(world)
        size = whole_number(given[0], world.others[given[0]], 0, most)
        count = size if given == ["N"] else min(4 * size, most)
        blocks: list[tuple[Any, ...]] = []
        while True:
            rows = rng.choice(len(weights), count, p=weights / weights.sum())
            lives = self.lives(rng, world, self.profiles.of_row[rows], first_occasion(self.data)[rows])
            codes = self._marked(rng, world, lives.detected)
            linked = draw_linked(rng, count, world.others.get("linked", 0))
            blocks.append((rows, codes, linked, lives.alive, lives.readings))
            if given == ["N"]:
                return blocks[0]
            rows, codes, linked = (np.concatenate([block[at] for block in blocks]) for at in (0, 1, 2))
            recorded = np.bincount(observe(codes, linked)[1], minlength=len(rows))
            filled = (recorded > 0 if given == ["n"] else recorded).cumsum()
            if not size or filled[-1] >= size:
                end = int(np.searchsorted(filled, size)) + 1
                return tuple(None if x[0] is None else np.concatenate(x)[:end] for x in zip(*blocks))
            count = len(rows)
            if 2 * count > most:
                raise InputError(f"{count:,} animals did not give {given[0]} = {size}. Raise p.")

    def _marked(self, rng: np.random.Generator, world: World, detected: np.ndarray) -> np.ndarray:
        if "delta_1" not in world.others:
            return detected.astype(np.int8)
        alpha = world.others.get("alpha", float(self.data.data_type == "always"))
        return draw_marks(rng, detected, world.others["delta_1"], world.others["delta_2"], alpha)

    def _count(self, codes: np.ndarray, freq: np.ndarray) -> Statistics:
        sides = {"all": codes > 0}
        if self.two_marks:
            sides = {
                name: (codes == code) | (codes >= APART) for name, code in (("left", LEFT), ("right", RIGHT))
            }
        found = {}
        for side, seen in sides.items():
            found[side, "times seen"] = np.bincount(seen.sum(axis=1), freq, self.data.occasions + 1)[1:]
            found[side, "occasion"] = freq @ seen
        return found
