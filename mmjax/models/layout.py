"""A family declares its parameters here, and the user's priors and initial values are applied to them."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to

from mmjax.compilation import precision
from mmjax.errors import InputError, choices
from mmjax.models.parameters import Block, Flat, Free, Joined, Parameters, Proportion, Simplex
from mmjax.models.priors import in_words, portable


@dataclass(frozen=True)
class Coordinate:
    name: str
    active: bool = True
    scale: float = 1.0  # a change of this size matters about as much as 1 on the link scale
    start: float = 0.0


@dataclass
class Layout:
    priors: Mapping[str, Any]
    bayesian: bool
    coordinates: list[Coordinate] = field(default_factory=list)
    used_priors: dict[str, str] = field(default_factory=dict)  # in words, for the record
    _blocks: dict[str, Block] = field(default_factory=dict)
    _offered: list[str] = field(default_factory=list)
    # For each value that can be initialised: its coordinate, and that coordinate given all initial values.
    _inverses: dict[str, list[tuple[int, Callable[[Mapping[str, float]], float]]]] = field(
        default_factory=dict
    )

    def prior(self, name: str) -> Any:
        """The user's prior of this name, or None."""
        self._offered.append(name)
        prior = self.priors.get(name)
        if prior is None:
            return None
        if not isinstance(prior, dist.Distribution):
            raise InputError(
                f"The prior for {name} must be a numpyro distribution, such as "
                f"numpyro.distributions.Normal(0, 1), not {prior!r}."
            )
        return prior

    def coefficients(
        self,
        name: str,
        labels: Sequence[str],
        default: dist.Distribution,
        scales: Sequence[float],
        width: int,
    ) -> None:
        """A vector padded to `width`. A prior may be given for all of it, or for `name[label]`."""
        names = [f"{name}[{label}]" for label in labels]
        common = self.prior(name) or default
        self._check_shape(name, common, {(), (1,), (len(names),)})
        own = [self.prior(each) for each in names]
        vector = common.batch_shape not in ((), (1,))
        if vector and any(own):
            raise InputError(f"Give {name} one prior with a value for each coefficient, or separate priors.")
        if None in own:
            self.used_priors[name] = in_words(common)
        first = len(self.coordinates)
        for at, (each, prior) in enumerate(zip(names, own)):
            if prior is not None:
                self._check_shape(each, prior, {(), (1,)})
                self.used_priors[each] = in_words(prior)
            self._invertible(each, first + at, prior or common, element=at if vector and not prior else 0)
        priors = [prior or common for prior in own] + [default if vector else common] * (width - len(names))
        parts = [Free(len(list(run)), portable(prior)) for prior, run in itertools.groupby(priors)]
        self.coordinates += [Coordinate(each, scale=scale) for each, scale in zip(names, scales)]
        self.coordinates += [Coordinate("", active=False)] * (width - len(names))
        block = parts[0] if len(parts) == 1 else Joined(width, tuple(parts))
        self._blocks[name] = block if self.bayesian else Flat(width)

    def scalar(self, name: str, default: dist.Distribution) -> None:
        prior = self.prior(name) or default
        self._add_scalar(name, name, prior, squared=False)

    def sigma(self, parameter: str, default: dist.Distribution, on_variance: bool = False) -> None:
        """A standard deviation. Its prior is named `sigma_p`, or `sigma2_p` to put it on the variance."""
        name, variance = f"sigma_{parameter}", f"sigma2_{parameter}"
        on_sd, on_square = self.prior(name), self.prior(variance)
        if on_sd and on_square:
            raise InputError(f"Give a prior for {name} or for {variance}, not for both.")
        squared = bool(on_square) or (on_variance and not on_sd)
        prior = on_sd or on_square or default
        if not np.all(np.asarray(getattr(prior.support, "lower_bound", -1.0)) >= 0):
            raise InputError(f"The prior for {name} allows negative values. Use one such as HalfNormal.")
        self._add_scalar(name, variance if squared else name, prior, squared, positive=True)

    def simplex(self, name: str, labels: Sequence[str], default: Sequence[float]) -> None:
        """Probabilities with a Dirichlet prior; `labels` name all but the last."""
        prior = self.prior(name)
        concentration = np.asarray(default, float)
        if prior is not None:
            if not isinstance(prior, dist.Dirichlet) or prior.concentration.shape != concentration.shape:
                raise InputError(
                    f"The prior for {name} must be a Dirichlet of {len(default)} concentrations."
                )
            concentration = np.asarray(prior.concentration, float)
        self.used_priors[name] = f"Dirichlet({', '.join(f'{value:g}' for value in concentration)})"
        size, first = len(labels), len(self.coordinates)
        self._blocks[name] = Simplex(size, np.eye(size + 1, size), *self._dirichlet(concentration))
        self.coordinates += [Coordinate(label) for label in labels]

        def log_ratio(label: str) -> Callable[[Mapping[str, float]], float]:
            def inverse(given: Mapping[str, float]) -> float:
                rest = (1 - sum(given.get(each, 0) for each in labels)) / (
                    size + 1 - len({*labels} & {*given})
                )
                return math.log(given.get(label, rest)) - math.log(rest)

            return inverse

        inverses = [(first + at, log_ratio(label)) for at, label in enumerate(labels)]
        self._inverses |= dict.fromkeys(labels, inverses)

    def proportion(self, name: str, labels: Sequence[str], default: tuple[float, float] = (1.0, 1.0)) -> None:
        """A probability q split into equal parts, which `labels` name. The prior is on q."""
        prior, parts, first = self.prior(name), len(labels), len(self.coordinates)
        if prior is None or isinstance(prior, dist.Beta):
            a, b = default if prior is None else (float(prior.concentration1), float(prior.concentration0))
            self.used_priors[name] = f"Beta({a:g}, {b:g})"
            contrast = np.zeros((parts + 1, parts))
            contrast[:parts, 0] = 1
            weight, constant = self._dirichlet(np.array([a, b]))
            concentration = np.append(np.full(parts, weight[0] / parts), weight[1])
            # Spare coordinates give this block the shape of a free simplex, so the two share a program.
            self._blocks[name] = Simplex(
                parts, contrast, concentration, constant + weight[0] * math.log(parts)
            )
            self.coordinates += [Coordinate(labels[0])] + [Coordinate("", active=False)] * (parts - 1)
            for label in labels:
                self._inverses[label] = [(first, _tied_log_ratio(label, parts))]
            return
        self._check_shape(name, prior, {(), (1,)})
        support = prior.support
        if not 0 <= getattr(support, "lower_bound", -1) < getattr(support, "upper_bound", 2) <= 1:
            raise InputError(f"The prior for {name} must lie between 0 and 1. Use one such as Beta(2, 2).")
        self.used_priors[name] = in_words(prior)
        self._blocks[name] = Proportion(1, Free(1, portable(prior)), parts)
        self.coordinates.append(Coordinate(labels[0]))
        for label in labels:
            self._invertible(label, first, prior, lambda value: value * parts)

    def parameters(self) -> Parameters:
        """Close the layout. A prior that nothing asked for is an error."""
        for name in self.priors:
            if name not in self._offered:
                raise InputError(f"This model has no prior named {name!r}. {choices(name, self._offered)}")
        active = np.array([coordinate.active for coordinate in self.coordinates], float)
        return Parameters(tuple(self._blocks), tuple(self._blocks.values()), active)

    def unconstrain(self, given: Mapping[str, float]) -> dict[int, float]:
        """The coordinates that give these values."""
        position = {}
        for name, value in given.items():
            if name not in self._inverses:
                raise InputError(f"There is no initial value named {name!r}. {choices(name, self._inverses)}")
            try:
                found = {at: inverse(given) for at, inverse in self._inverses[name]}
            except (ValueError, TypeError, ZeroDivisionError):
                found = {0: math.nan}
            if not np.isfinite(list(found.values())).all():
                raise InputError(
                    f"{name} cannot be {value!r}. Give a number strictly inside the range that its prior "
                    "allows; probabilities of one event must sum to less than 1."
                )
            position |= found
        return position

    def _dirichlet(self, concentration: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        constant = math.lgamma(concentration.sum()) - sum(map(math.lgamma, concentration))
        return concentration * self.bayesian, np.array(constant * self.bayesian)

    def _add_scalar(self, name: str, key: str, prior: Any, squared: bool, positive: bool = False) -> None:
        self._check_shape(key, prior, {(), (1,)})
        self.used_priors[key] = in_words(prior)
        first = len(self.coordinates)
        if self.bayesian:
            self._invertible(name, first, prior, (lambda value: abs(value) * value) if squared else float)
        else:
            self._inverses[name] = [(first, lambda given: (math.log if positive else float)(given[name]))]
        self._blocks[name] = Free(1, portable(prior), squared) if self.bayesian else Flat(1, positive)
        self.coordinates.append(Coordinate(name, scale=0.5 if positive else 1.0))

    def _invertible(
        self, name: str, at: int, prior: Any, convert: Callable[[float], float] = float, element: int = 0
    ) -> None:
        def inverse(given: Mapping[str, float]) -> float:
            value = np.full(prior.batch_shape or 1, convert(given[name]), float)
            with precision():
                inside = prior.support(value)[element]
                return float(biject_to(prior.support).inv(value)[element]) if inside else math.nan

        self._inverses[name] = [(at, inverse)]

    @staticmethod
    def _check_shape(name: str, prior: dist.Distribution, allowed: set[tuple[int, ...]]) -> None:
        if prior.event_shape or prior.batch_shape not in allowed or prior.support.is_discrete:
            raise InputError(
                f"The prior for {name} must be a continuous distribution of single numbers, with one set of "
                f"parameters or one for each of its {max(allowed)[0]} values."
            )


def _tied_log_ratio(label: str, parts: int) -> Callable[[Mapping[str, float]], float]:
    return lambda given: math.log(given[label]) - math.log(1 - parts * given[label])
