"""The base of the structures that compiled programs take as arguments."""

import abc
from collections.abc import Iterable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, dataclass_transform

import jax


def static(*, default: Any = MISSING) -> Any:
    """A field that is no array but part of the structure: each value has its own program."""
    return field(default=default, metadata={"static": True})


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(static,))
class Node(abc.ABC):  # noqa: B024
    """Every subclass is a frozen dataclass and a pytree.

    A study builds some twenty for each data set. Equinox's modules, which check each field as it is set and
    each attribute as it is read, would take longer than all the rest of the binding.
    """

    def __init_subclass__(cls) -> None:
        _register(dataclass(frozen=True, eq=False)(cls))


def _register(kind: type[Any]) -> None:
    """Under JAX's `register_dataclass`, classes with like fields have equal structures, as if one program."""
    statics = [each.name for each in fields(kind) if each.metadata.get("static")]
    arrays = [each.name for each in fields(kind) if each.name not in statics]

    def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, name) for name in arrays], tuple([getattr(node, name) for name in statics])

    def unflatten(settings: tuple[Any, ...], children: Iterable[Any]) -> Any:
        node = object.__new__(kind)
        vars(node).update(zip(arrays + statics, (*children, *settings)))
        return node

    jax.tree_util.register_pytree_node(kind, flatten, unflatten)
