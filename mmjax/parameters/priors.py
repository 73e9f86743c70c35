"""NumPyro distributions as arguments of compiled programs, and to and from text."""

import ast
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to

from mmjax.errors import InputError
from mmjax.runtime.compilation import precision
from mmjax.runtime.identity import code_digest, structure_digest
from mmjax.runtime.trees import Node, static

# For a default that every model of a family has alike, so that its constant drops out of their weights.
FLAT = dist.ImproperUniform(dist.constraints.real, (), (), validate_args=False)


class Prior(Node):
    """A distribution whose arrays come in the same order in every process.

    NumPyro orders them by the hashes of their names, so a program cached by one process could be handed
    the scale for the location by the next.
    """

    kind: type[dist.Distribution] = static()
    arrays: dict[str, Any]
    settings: tuple[tuple[str, Any], ...] = static()
    # Of a class of the user's own, whose density may follow a variable that has changed since the last fit.
    digest: str = static(default="")

    def distribution(self) -> dist.Distribution:
        arrays = jax.tree.map(_restored, self.arrays, is_leaf=lambda node: isinstance(node, Prior))
        settings = dict(self.settings)
        return self.kind.tree_unflatten(
            tuple(settings[name] for name in self.kind.gather_pytree_aux_fields()),
            tuple(arrays[name] for name in self.kind.gather_pytree_data_fields()),
        )


def _restored(node: Any) -> Any:
    return node.distribution() if isinstance(node, Prior) else node


def portable(prior: dist.Distribution) -> Prior:
    """A `Prior` in place of a distribution. Its checks are off: they would call back to the host."""
    found = _ordered(prior)
    known = type(prior) is dist.Normal or structure_digest(jax.tree.structure(found))
    return found if known else replace(found, digest=density_digest(prior))


def density_digest(prior: dist.Distribution) -> str:
    """Of its log density and its support."""

    def log_density(x: Any) -> Any:
        unchecked = _ordered(prior).distribution()
        value = x.astype(int) if unchecked.support.is_discrete else biject_to(unchecked.support)(x)
        return unchecked.log_prob(value), unchecked.support(value)

    return code_digest(log_density, np.zeros((1, *prior.shape())))


def _ordered(prior: Any) -> Any:
    if not isinstance(prior, dist.Distribution):
        return prior
    kind, (children, aux) = type(prior), prior.tree_flatten()
    arrays = dict(zip(kind.gather_pytree_data_fields(), children))
    settings = dict(zip(kind.gather_pytree_aux_fields(), aux)) | {"_validate_args": False}
    arrays = jax.tree.map(_ordered, arrays, is_leaf=lambda node: isinstance(node, dist.Distribution))
    return Prior(kind, arrays, tuple(sorted(settings.items())))


def normal(variance: float) -> dist.Normal:
    return dist.Normal(0.0, math.sqrt(variance), validate_args=False)


@lru_cache(maxsize=32)
def described_normal(loc: float, scale: float) -> tuple[Prior, str]:
    """The default prior of coefficients, as programs take it and in words."""
    prior = dist.Normal(loc, scale, validate_args=False)
    return portable(prior), in_words(prior)


def in_words(prior: dist.Distribution) -> str:
    values = {name: getattr(prior, name, None) for name in prior.arg_constraints}
    shown = [
        f"{name}={np.round(np.asarray(value, float), 6).tolist()}"
        for name, value in values.items()
        if value is not None
    ]
    base = getattr(prior, "base_dist", None)
    wraps = base is not None and (not shown or "Truncated" in type(prior).__name__)
    inner = [in_words(base)] if wraps else []
    return f"{type(prior).__name__}({', '.join(inner + shown)})"


def parse_prior(text: str) -> dist.Distribution:
    """From text such as "Normal(0, 1.5)", which is parsed and never run."""
    try:
        with precision():
            prior = _value(ast.parse(text.strip(), mode="eval").body)
    except Exception as error:  # NumPyro refuses bad arguments with many kinds of error
        raise InputError(f"{text!r} is not a distribution ({error}). Write one as Normal(0, 1).") from None
    if not isinstance(prior, dist.Distribution):
        raise InputError(f"{text!r} is not a distribution. Write one as Normal(0, 1).")
    return prior


def _value(node: ast.expr) -> Any:
    if not isinstance(node, ast.Call):
        value = ast.literal_eval(node)
        return np.array(value, float) if isinstance(value, list | tuple) else value
    name = node.func.id if isinstance(node.func, ast.Name) else ""
    if name not in dist.__all__ or not name[0].isupper():
        raise ValueError(f"NumPyro has no distribution named {name or ast.unparse(node.func)}")
    keywords = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
    return getattr(dist, name)(*map(_value, node.args), **keywords | {"validate_args": True})
