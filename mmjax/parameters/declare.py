"""From a model's formula for one parameter to its design, its coefficients and their priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from mmjax.errors import InputError
from mmjax.formula.grid import Grid, to_factor
from mmjax.formula.parse import Formula, is_offset, parse, random_label
from mmjax.formula.quoting import CLASSES
from mmjax.parameters.design_table import extend_grid
from mmjax.parameters.labels import Label, cells_named, few, join_name, split_name
from mmjax.parameters.layout import Layout
from mmjax.parameters.priors import normal
from mmjax.parameters.rates import Rate, estimated_cells, held_cells
from mmjax.parameters.reuse import Recipe, shared_rate
from mmjax.parameters.timing import Timing

_BY_MCMC = "Or use MCMC (--method mcmc), which sums out an unknown group."
# The scales of default priors, on a logit. Levels seldom have odds more than e^2 times their median's, and one
# class seldom has e^4 times the other's.
_SPREAD_SCALE, _SHIFT_SCALE = 1.0, 2.0
_PER_LOGIT = {"probit": 0.6}
_LEAST_UNIT = 0.5  # however much a change matters, classes may differ threefold, as the sexes' ranges do
_RANGES = {"log": (np.inf, "at least 0"), "mlogit": (0.0, "0, the only value at which an entry can be fixed")}


class RandomTerm(NamedTuple):
    """One that a family offers for a rate, with the default prior of its spread."""

    term: str  # "h"; or "(1|time)", which every rate takes, to give it a prior of the family's own
    prior: dist.Distribution
    on_variance: bool = False


@dataclass(frozen=True, kw_only=True)
class Draft:
    """A model while it is being bound. Its parameters take their places in the order of their declaring."""

    family: str
    formulas: Mapping[str, str]
    design: Mapping[str, pd.DataFrame]
    layout: Layout
    terms: Sequence[str]  # every variable in the formulas of the model or its set
    variables: Sequence[str]  # those, and all others that the grids must have
    batched: bool  # the data are to be padded to a few shapes
    in_set: bool  # and the designs
    logicals: tuple[str, ...] | None  # see `Grid`
    groups: Sequence[str]
    thinned: bool = False  # some mark was not sampled on some occasion, so the values have `log_reach`
    with_marks: bool = False  # see `Binding`
    measured: Mapping[str, str | float] = field(default_factory=dict)  # the error of each such covariate
    rates: dict[str, Rate] = field(default_factory=dict)  # those declared so far

    @property
    def bayesian(self) -> bool:
        return self.layout.bayesian

    def formula(self, name: str) -> Formula:
        return parse(self.formulas[name], name)

    def rate(
        self,
        name: str,
        grid: Grid,
        link: str,
        prior: dist.Normal,
        *,
        random: RandomTerm | list[RandomTerm] | None = None,
        classes: bool = False,
        views: Mapping[str, np.ndarray] | None = None,
        stems: Mapping[str, Label] | None = None,
        absent: np.ndarray | None = None,
        guess: float | None = None,
        timing: Timing | None = None,
        exceptions: Mapping[str, dist.Distribution] | None = None,
        unit: float = 1.0,
    ) -> Rate:
        """Declare the coefficients of one parameter, and whatever its terms `h`, `h2` and `(1|factor)` need.

        Every rate takes `(1|factor)`, which its `Predictor` adds. A family that regroups the cells gets its
        predictor from `Rate.distinct`. The other two are the family's to sum out (`quadrature.effects`), so each
        is refused unless it is offered here.

        Args:
            random: Offers `h`, and does not offer `h2`.
            classes: Offers `h2`. The values then have `h2_<name>`, what class 2 adds to the link, and `pmix`,
                the log shares of the two classes. The first shift that a model declares is positive.
            views: The cells that are reported under each name.
            stems: The cells that each name stands for in `fixed`.
            absent: Cells at which it is 0 by the design of the survey.
            guess: A crude estimate, to start from.
            timing: For a family whose occasions have times.
            exceptions: The default priors of coefficients that do not have `prior`.
            unit: The change on its link that matters as much as 1 does on a logit.
        """
        layout, formula = self.layout, self.formula(name)
        spreads = {each.term: each for each in ([random] if isinstance(random, RandomTerm) else random or [])}
        offered = (*spreads, *[CLASSES] * classes)
        self._check_terms(name, formula, offered)
        grid, span = self._completed(grid, name), timing.span if timing and name in timing.rates else 1.0
        fixed = tuple((label, x**span) for label, x in _fixed(layout, name, grid, link, stems or {name: {}}))
        held = held_cells(fixed, grid, link)
        if formula.two_classes and held is not None and np.isfinite(held).any():
            raise InputError(
                f"With h2, {name} differs between the classes, so it can be fixed only at an end of its range. "
                f"Fix a coefficient, h2_{name} or pmix instead."
            )
        free = estimated_cells(held, grid)
        everywhere = held if absent is None else np.where(absent, -np.inf, np.nan if held is None else held)
        views = views or {name: grid.used}
        recipe = Recipe(name, formula, free, link, everywhere, views, fixed, span, self.in_set, offered)
        rate = self.rates[name] = shared_rate(recipe) if self.batched else recipe.build()
        design, packed = rate.design, rate.compact
        starts = np.zeros(len(design.columns)) if guess is None else rate.coefficients_near(guess)
        narrowing = timing.prior_scales(design) if timing else {}
        own = {label: normal((prior.scale * x) ** 2) for label, x in narrowing.items()}
        if centre := _against_offsets(rate):
            own["Intercept"] = dist.Normal(centre, prior.scale, validate_args=False)
            starts[list(design.columns).index("Intercept")] += centre * (guess is None)
        own |= exceptions or {}
        scales = [unit * scale for scale in packed.scales]
        layout.coefficients(f"beta_{name}", list(design.columns), prior, scales, packed.width, starts, own)
        layout.fixed |= {f"beta_{name}[{label}]": 1.0 for label in design.columns if is_offset(label)}
        self._declare_effects(rate, spreads, max(unit, _LEAST_UNIT) * _PER_LOGIT.get(link, 1.0))
        return rate

    def _check_terms(self, name: str, formula: Formula, offered: Sequence[str]) -> None:
        for term, present in (("h", formula.heterogeneity), (CLASSES, formula.two_classes)):
            if present and term not in offered:
                raise InputError(
                    f"The formula for {name} in a {self.family} model cannot have the term {term!r}."
                )
        for factors in () if self.bayesian else formula.random:
            raise InputError(
                f"The term {random_label(factors)} in the formula for {name} needs MCMC (--method mcmc). Under "
                f"maximum likelihood use {':'.join(factors)!r} as a fixed factor."
            )

    def _declare_effects(self, rate: Rate, spreads: Mapping[str, RandomTerm], unit: float) -> None:
        layout, formula = self.layout, rate.design.formula
        for term in rate.random:
            usual = RandomTerm("", dist.HalfNormal(_SPREAD_SCALE * unit, validate_args=False))
            _, prior, on_variance = spreads.get(random_label(term.factors), usual)
            layout.noise(term.noise, len(term.levels))
            layout.sigma(term.name, prior, on_variance)
        if formula.heterogeneity:
            layout.sigma(rate.name, spreads["h"].prior, spreads["h"].on_variance)
        if formula.two_classes:
            layout.shift(rate.name, _SHIFT_SCALE * unit)

    def _completed(self, grid: Grid, name: str) -> Grid:
        if name in self.design:
            grid = extend_grid(grid, self.design[name], name)
        grid = _with_labels(replace(grid, logicals=self.logicals), self.formula(name))
        return grid if self.bayesian else replace(grid, for_unknown=dict.fromkeys(self.groups, _BY_MCMC))


def _against_offsets(rate: Rate) -> float:
    """The centre of the intercept's default prior, so that under the cloglog the unit of effort does not matter."""
    offsets = [is_offset(label) for label in rate.design.columns]
    wanted = rate.link == "cloglog" and any(offsets) and "Intercept" in rate.design.columns
    return -float(rate.moments[0] @ offsets) if wanted else 0.0


def _with_labels(grid: Grid, formula: Formula) -> Grid:
    """Numbers that only name the levels of random terms, such as those of sites, become factors."""
    for name in formula.variables[len(formula.column_variables) :]:
        numbers = grid.variables.get(name)
        if isinstance(numbers, np.ndarray) and not few(numbers):
            keys = {**grid.keys, name: name} if grid.keys.get(name) is None else grid.keys
            grid = replace(grid, variables={**grid.variables, name: to_factor(numbers)}, keys=keys)
    return grid


def _fixed(
    layout: Layout, name: str, grid: Grid, link: str, stems: Mapping[str, Label]
) -> tuple[tuple[Label, float], ...]:
    """Take this rate's fixed values from the layout, with the most specific last."""
    found = []
    for given in [each for each in layout.fixed if split_name(each)[0] in stems]:
        (stem, label), value = split_name(given), layout.fixed.pop(given)
        label = stems[stem] | label
        most, words = _RANGES.get(link, (1.0, "from 0 to 1"))
        if not 0 <= value <= most:
            raise InputError(f"The fixed value of {given} must be {words}.")
        cells_named(given, grid)
        if not (cells_named(join_name(name, label), grid) & grid.used).any():
            raise InputError(f"{given} is fixed, but no data bear on it. Check its label, or leave it out.")
        found.append((label, value))
    return tuple(sorted(found, key=lambda pair: len(pair[0])))
