"""The user's true values, fixed or random, as the world from which one data set is drawn."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution

from mmjax.errors import InputError, choices, listing
from mmjax.formula.grid import Factor
from mmjax.formula.parse import is_offset, random_label
from mmjax.models.simulator import Simulator, World
from mmjax.parameters import shares
from mmjax.parameters.labels import PMIX, Label, cells_named, join_name, split_name
from mmjax.parameters.predictor import INVERSE_LINKS, LINKS
from mmjax.parameters.rates import Rate, solved
from mmjax.runtime.compilation import precision

TrueValues = Mapping[str, Any] | Callable[[np.random.Generator], Mapping[str, Any]]


def named_values(values: TrueValues, rng: np.random.Generator) -> Mapping[str, Any]:
    found = values(rng) if callable(values) else values
    if not isinstance(found, Mapping):
        raise InputError(
            'values must be a dict, such as {"N": 50, "p": 0.25}, or a function that returns one.'
        )
    return found


def draw_numbers(values: Mapping[str, Any], rng: np.random.Generator) -> dict[str, np.ndarray]:
    found = {}
    for name in sorted(values):
        value = values[name]
        if isinstance(value, Distribution):
            with precision():
                value = np.asarray(value.sample(jax.random.key(rng.integers(2**63))))
        elif callable(value):
            value = value(rng)
        try:
            found[name] = np.array(value, float)
        except (TypeError, ValueError):
            found[name] = np.array(np.nan)
        if found[name].ndim > 1 or not found[name].size or not np.isfinite(found[name]).all():
            raise InputError(f"{name} must be a number, a list of numbers or a distribution, not {value!r}.")
    return found


@dataclass(frozen=True)
class Builder:
    simulator: Simulator
    absent: Mapping[str, str]
    fixed: Mapping[str, float]  # the model's; they hold wherever no true value has the same name

    def world(
        self, numbers: dict[str, np.ndarray], rng: np.random.Generator
    ) -> tuple[World, dict[str, float]]:
        """The world, and its true values that are not the simulator's to report."""
        simulator, rest, rates = self.simulator, self.simulator.complete(dict(numbers)), {}
        truth: dict[str, float] = {}
        for name, value in numbers.items():
            if name.startswith(("sigma_", "beta_", "h2_")) and (
                value.size > 1 or (name[0] == "s" and value < 0)
            ):
                raise InputError(f"{name} must be one number{', and not negative' * (name[0] == 's')}.")
        fixed = {name: np.array(float(x)) for name, x in self.fixed.items() if name not in numbers}
        spreads = [
            term.sigma for rate in simulator.rates.values() for term in rate.random if term.name != rate.name
        ]
        rest |= {
            name: x for name, x in fixed.items() if name.startswith(("beta_", "h2_", PMIX)) or name in spreads
        }
        for name, setter in self._setters.items():
            rates[name], coefficients = setter.values(rest, fixed, rng)
            truth |= coefficients
        classes = self._classes(rest)
        truth |= self._second_class(rates, classes)
        for name in rest:
            if name not in simulator.settable:
                betas = [beta for setter in self._setters.values() for beta in setter.coefficients]
                allowed = [*simulator.rates, *simulator.aliases, *simulator.settable, *betas]
                raise InputError(
                    self.absent.get(name) or f"There is no value named {name!r}. {choices(name, allowed)}"
                )
        others = simulator.settle(rest) | classes
        return World(rates, others), truth | {name: float(x) for name, x in others.items() if not np.ndim(x)}

    def _classes(self, rest: dict[str, np.ndarray]) -> dict[str, float]:
        """The shifts of `h2` and the share of class 2, which are taken out of `rest`."""
        mixed = [name for name, rate in self.simulator.rates.items() if rate.design.formula.two_classes]
        if not mixed:
            return {}
        for name in mixed:
            if f"h2_{name}" not in rest:
                raise InputError(
                    f"The formula for {name} has h2, so set h2_{name}: what class 2 adds to its link."
                )
        if rest[f"h2_{mixed[0]}"] < 0:
            raise InputError(
                f"h2_{mixed[0]} cannot be negative: a fit takes class 2 to be the one with the higher {mixed[0]}. "
                "Swap the classes."
            )
        if PMIX not in rest or rest[PMIX].size > 1 or not 0 <= rest[PMIX] <= 1:
            raise InputError(
                "With h2, set pmix to one number from 0 to 1: the share of the animals in class 2."
            )
        return {name: rest.pop(name).item() for name in [*(f"h2_{name}" for name in mixed), PMIX]}

    def _second_class(
        self, rates: Mapping[str, np.ndarray], classes: Mapping[str, float]
    ) -> dict[str, float]:
        """Its true rates. The simulator names those of the first."""
        found: dict[str, float] = {}
        for name, rate in self.simulator.rates.items():
            if f"h2_{name}" in classes:
                with np.errstate(divide="ignore"):
                    eta = LINKS[rate.link](rates[name]) + classes[f"h2_{name}"]
                found |= rate.name_values(INVERSE_LINKS[rate.link](eta), (), 2)
        return found

    @cached_property
    def _setters(self) -> dict[str, "_Setter"]:
        aliases = self.simulator.aliases
        return {
            name: _Setter(
                rate, {name: {}} | {alias: label for alias, (to, label) in aliases.items() if to == name}
            )
            for name, rate in self.simulator.rates.items()
        }


@dataclass(frozen=True)
class _Setter:
    """Values on the natural scale come first, the most specific last. Coefficients then add to their link.

    Fixed values come last of all.
    """

    rate: Rate
    stems: dict[str, Label]

    @cached_property
    def coefficients(self) -> dict[str, np.ndarray]:
        return {
            f"beta_{self.rate.name}[{label}]": x
            for label, x in self.rate.design.columns.items()
            if not is_offset(label)
        }

    def values(
        self, rest: dict[str, np.ndarray], fixed: dict[str, np.ndarray], rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, float]]:
        """The rate on its grid, and its true coefficients. What is used is taken out of `rest`."""
        rate, formula, used = self.rate, self.rate.design.formula, self.rate.design.grid.used
        natural, sigma, intercept = self.natural(rest), f"sigma_{rate.name}", f"beta_{rate.name}[Intercept]"
        betas = {name: rest.pop(name).item() for name in self.coefficients if name in rest}
        if natural is not None and intercept in betas:
            raise InputError(f"Set {rate.name} or {intercept}, not both.")
        held = self.natural(fixed)
        if natural is not None and held is not None:
            natural = np.where(np.isnan(held), natural, held)
        if rate.design.grid.axes:
            natural, held = (x if x is None else shares.settled(x, rate.design.grid) for x in (natural, held))
        based = intercept in betas or (betas and not formula.intercept)
        if not based and (natural is None or np.isnan(natural[used]).any()):
            raise InputError(f"Set {rate.name}: one value for all, and then any that differ.")
        if formula.heterogeneity and sigma not in rest:
            raise InputError(f"The formula for {rate.name} has h, so set {sigma}.")
        shift = sum((beta * self.coefficients[name] for name, beta in betas.items()), np.zeros(used.shape))
        offset = sum(
            (x for label, x in rate.design.columns.items() if is_offset(label)), np.zeros(used.shape)
        )
        spread = self._spreads(rest)
        for term in rate.random:
            if term.sigma in spread:
                effects = spread[term.sigma] * rng.standard_normal(len(term.levels))
                offset = offset + np.append(effects, 0.0)[term.codes]
        shift = shift + offset
        free = used if held is None else used & np.isnan(held)
        values, eta = self._combined(natural, shift, held)
        kept = np.ones(len(self.coefficients), bool) if held is None else self._kept(free)
        names = list(itertools.compress(self.coefficients, kept))
        if natural is None:
            return values, {name: betas.get(name, 0.0) for name in names} | spread
        found = solved(names, self._rows(free)[:, kept], (eta - offset)[free])
        return values, {name: float(np.round(x, 12)) + 0.0 for name, x in found.items()} | spread

    def _spreads(self, rest: dict[str, np.ndarray]) -> dict[str, float]:
        """Those of its random terms. A family's own term, which has the rate's bare name, may go without."""
        for term in self.rate.random:
            if term.sigma not in rest and term.name != self.rate.name:
                raise InputError(
                    f"The formula for {self.rate.name} has {random_label(term.factors)}, so set {term.sigma}."
                )
        return {term.sigma: rest.pop(term.sigma).item() for term in self.rate.random if term.sigma in rest}

    def _combined(
        self, natural: np.ndarray | None, shift: np.ndarray, held: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rate, and the same on its link. A share that is fixed bears on the links of the others."""
        link = self.rate.link
        if self.rate.design.grid.axes:
            return self._shared_out(natural, shift, held)

        def holding(values: np.ndarray) -> np.ndarray:
            return values if held is None else np.where(np.isnan(held), values, held)

        if natural is None:
            eta = shift if held is None else np.where(held == 0, -np.inf, shift)
            return holding(INVERSE_LINKS[link](eta)), eta
        natural = np.nan_to_num(holding(natural))
        with np.errstate(all="ignore"):
            eta = LINKS[link](natural) + shift
        if np.isnan(eta).any():
            raise InputError(f"The values of {self.rate.name} must sum to less than 1.")
        return holding(INVERSE_LINKS[link](eta)) if shift.any() else natural, eta

    def _shared_out(
        self, natural: np.ndarray | None, shift: np.ndarray, held: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        grid = self.rate.design.grid
        given = np.full(shift.shape, np.nan) if held is None else held
        eta, given, reference = (
            shares.in_wholes(x, grid) for x in (shift, given, shares.references(given, grid))
        )
        if natural is not None:
            base = shares.share_out(0 * eta, shares.in_wholes(natural, grid), reference)
            with np.errstate(all="ignore"):
                eta = eta + np.log(base) - np.log((base * reference).sum(axis=-1, keepdims=True))
            if not shift.any():
                return base.reshape(shift.shape), eta.reshape(shift.shape)
        values = shares.share_out(np.nan_to_num(eta, nan=-1e30, posinf=1e3, neginf=-1e30), given, reference)
        return values.reshape(shift.shape), eta.reshape(shift.shape)

    def natural(self, rest: dict[str, np.ndarray]) -> np.ndarray | None:
        grid, names = self.rate.design.grid, {name: split_name(name) for name in rest}
        labels = {
            name: self.stems[stem] | label for name, (stem, label) in names.items() if stem in self.stems
        }
        natural, clock = np.full(grid.used.shape, np.nan), grid.variables.get(grid.clock)
        for name in sorted(labels, key=lambda name: len(labels[name])):
            value = rest.pop(name)
            if value.min() < 0 or (value.max() > 1 and self.rate.link != "log"):
                raise InputError(
                    f"{name} must be {'at least 0' if self.rate.link == 'log' else 'from 0 to 1'}."
                )
            if value.size > 1:
                levels = clock.levels if isinstance(clock, Factor) else ()
                if not isinstance(clock, Factor) or len(value) != len(levels):
                    each = f", or {len(levels)}: one for each of {listing(levels, 4)}" if levels else ""
                    raise InputError(f"{name} has {len(value)} values. Give one{each}.")
                value = value[clock.codes]
            natural = np.where(cells_named(join_name(self.rate.name, labels[name]), grid), value, natural)
        return natural if labels else None

    def _kept(self, free: np.ndarray) -> np.ndarray:
        """The coefficients that mean the same in a fit to the free cells.

        A level that is fixed loses its own. If it is the reference, all the others change their meaning.
        """
        rows, rank = self._rows(free), np.linalg.matrix_rank
        bearing = np.asarray(rows.any(axis=0))
        return bearing & bool(
            bearing.any() and rank(rows) + (~bearing).sum() >= rank(self._rows(self.rate.design.grid.used))
        )

    def _rows(self, cells: np.ndarray) -> np.ndarray:
        """The design there, without its offsets."""
        return self.rate.rows(*np.nonzero(cells))[:, [not is_offset(x) for x in self.rate.design.columns]]
