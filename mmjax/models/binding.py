"""`bind`: a model meets its data, and becomes a problem."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import jax

from mmjax.data.cells.table import stem
from mmjax.errors import InputError
from mmjax.formula.parse import parse, random_label
from mmjax.formula.quoting import CLASSES, rename
from mmjax.models.model import Model
from mmjax.models.problem import Binding, Problem
from mmjax.parameters.declare import Draft
from mmjax.parameters.labels import split_name
from mmjax.parameters.layout import Layout
from mmjax.parameters.predictor import Deviations

# No column takes the place of one of these merely by having its letters.
BUILT_IN = ("time", "Time", "c", "h", "interval", "Interval", "primary", "Primary", "type")
_STARTS_OF_A_MIXTURE = 6  # its likelihood may have several maxima


def bind(model: Model, data: Any, binding: Binding) -> Problem:
    mixed = _has_classes(model)
    model, binding = _respelt(model, data, binding)
    problem = model._bind(data, _draft(model, data, binding))
    cautions = [*problem.cautions, *data.doubts]
    if not binding.bayesian and model._has_priors:
        cautions.append("Priors and bounds play no part under maximum likelihood, and were ignored.")
    if mixed and not _has_classes(model):
        cautions.append(
            "The term h2 is taken to be the covariate of that name. For two classes, rename that column."
        )
    _check_random_terms(model, problem)
    starts = max(problem.starts, _STARTS_OF_A_MIXTURE * _has_classes(model))
    return replace(problem, cautions=cautions, binding=binding, lack=model._lack(data), starts=starts)


def _has_classes(model: Model) -> bool:
    return any(parse(text, key).two_classes for key, text in model._linear_formulas.items())


def _check_random_terms(model: Model, problem: Problem) -> None:
    """A family that builds a predictor of its own, and leaves a term out, would fit another model in silence."""
    declared = [(rate, term) for rate in problem.rates.values() for term in rate.random]
    if not declared:
        return
    nodes = jax.tree.leaves(problem.density, is_leaf=lambda node: isinstance(node, Deviations))
    found = {node.noise for node in nodes if isinstance(node, Deviations)}
    for rate, term in declared:
        if term.noise not in found:
            raise InputError(
                f"The formula for {rate.name} in this {model.family} model cannot have the term "
                f"{random_label(term.factors)!r}. Use a fixed factor."
            )


def binding_for_set(models: Sequence[Model], bayesian: bool) -> Binding:
    others = _distinct(
        name for model in models for name in (*_terms(model), *[CLASSES] * _has_classes(model))
    )
    shown = _distinct(name for model in models for name in variables_in(model))
    with_marks = not bayesian and any({"delta", "alpha"} & set(model._linear_formulas) for model in models)
    return Binding(bayesian, in_set=True, others=others, shown=shown, with_marks=with_marks)


def variables_in(model: Model) -> tuple[str, ...]:
    """Those of its formulas, and those by which its fixed values and design tables are matched to cells."""
    labels = [key for name in model.fixed for key in split_name(name)[1] if key]
    columns = [name for table in model.design.values() for name in table]
    return _distinct([*_terms(model), *labels, *columns])


def _terms(model: Model) -> tuple[str, ...]:
    formulas = [parse(text, key) for key, text in model._linear_formulas.items()]
    return _distinct(name for each in formulas for name in each.variables)


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _draft(model: Model, data: Any, binding: Binding) -> Draft:
    frames = data.covariates, data.occasion_covariates, *model.design.values()
    logicals = tuple(name for frame in frames for name, column in frame.items() if column.dtype.kind == "b")
    others = [name for name in binding.others if name != CLASSES or _is_covariate(name, model, data)]
    terms, fixed = _distinct([*others, *_terms(model)]), {k: float(x) for k, x in model.fixed.items()}
    return Draft(
        family=model.family,
        formulas=model.formulas,
        design=model.design,
        layout=Layout(model.priors, binding.bayesian, not binding.in_set, fixed),
        terms=terms,
        variables=_distinct([*terms, *binding.shown, *variables_in(model)]),
        batched=binding.batched,
        in_set=binding.in_set,
        logicals=None if binding.numeric_logicals else logicals,
        groups=getattr(data, "groups", ()),
        thinned=getattr(data, "sampled", None) is not None,
        with_marks=binding.with_marks,
        measured=getattr(model, "measured", {}),
    )


def _respelt(model: Model, data: Any, binding: Binding) -> tuple[Model, Binding]:
    """~sex finds a column SEX. Estimates are labelled as the data spell it.

    A column h2 takes the place of the two classes.
    """
    taken = [*model.own_terms, *(name for table in model.design.values() for name in table)]
    wanted = [*binding.others, *_terms(model), *[CLASSES] * _has_classes(model)]
    names = _spellings(wanted, data, taken)
    if CLASSES in wanted and _is_covariate(CLASSES, model, data):
        names[CLASSES] = CLASSES  # which puts it in backquotes
    if not names:
        return model, binding
    formulas = {key: text for key, old in model.formulas.items() if (text := rename(old, names)) != old}
    others, shown = (
        tuple(names.get(name, name) for name in each) for each in (binding.others, binding.shown)
    )
    return model._with_formulas(formulas), replace(binding, others=others, shown=shown)


def _is_covariate(name: str, model: Model, data: Any) -> bool:
    return any(name in frame for frame in (data.covariates, data.occasion_covariates, *model.design.values()))


def _spellings(variables: Iterable[str], data: Any, taken: Collection[str]) -> dict[str, str]:
    """For each variable that the data have only in another letter case, their spelling of it."""
    columns = [*data.covariates, *data.occasion_covariates]
    names = {*columns, *map(stem, columns), *getattr(data, "_varying", ())}
    found = {}
    for variable in variables:
        alike = [name for name in names if name.casefold() == variable.casefold()]
        if len(alike) == 1 and variable not in (*names, *taken, *BUILT_IN) and alike[0] not in BUILT_IN:
            found[variable] = alike[0]
    return found
