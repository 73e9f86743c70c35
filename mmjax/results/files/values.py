"""Nested values to JSON and arrays, and back. Nothing in a file is ever run or unpickled."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from mmjax.data.cells.levels import Level, ranks_of
from mmjax.data.cells.table import cells_of
from mmjax.parameters.priors import portable
from mmjax.runtime.compilation import precision

_INLINE = 256  # larger arrays stay out of the JSON


class OwnCode:
    """Stands for a function or a distribution that a file cannot hold."""

    def __init__(self, name: str) -> None:
        self.name = name


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Every JSON object has one key, which says what it is. Large arrays are added to `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple | range):
        return [encode(item, arrays) for item in value]
    if isinstance(value, Mapping):
        return {"dict": {str(key): encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, pd.DataFrame):
        index = [value.index.name, list(value.index)] if value.index.name else None
        columns = [[str(name), cells_of(column)] for name, column in value.items()]
        return {"frame": encode([len(value), index, columns], arrays)}
    if isinstance(value, dist.Distribution):
        return _encode_distribution(value)
    if not hasattr(value, "__array__"):
        return {"code": getattr(value, "__name__", type(value).__name__)}
    array = np.asarray(value)
    if ranks := ranks_of(array):
        codes, levels = pd.factorize(array)
        return {"levels": encode([codes, [[str(level), ranks[level]] for level in levels]], arrays)}
    if array.dtype.kind not in "biuf":
        cells = [x.item() if isinstance(x, np.generic) else x for x in array.astype(object)]
        return {"cells": [None if pd.isna(x) else x if isinstance(x, int | float) else str(x) for x in cells]}
    if array.size <= _INLINE:
        return {"array": [array.dtype.name, array.shape, array.ravel().tolist()]}
    name = f"array_{len(arrays)}"
    arrays[name] = array.ravel().view(np.uint8) if array.dtype == bool else array.ravel()
    return {"array": [array.dtype.name, array.shape, name]}


def decode(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    match next(iter(value.items())):
        case "dict", items:
            return {key: decode(item, arrays) for key, item in items.items()}
        case "array", [dtype, shape, content]:
            return np.array(arrays[content] if isinstance(content, str) else content, dtype).reshape(shape)
        case "cells", cells:
            return np.array(cells, object)
        case "levels", parts:
            codes, levels = decode(parts, arrays)
            return np.array([*(Level(*each) for each in levels), None], object)[codes]
        case "frame", parts:
            rows, index, columns = decode(parts, arrays)
            frame = pd.DataFrame(
                {name: pd.Series(x, dtype=x.dtype) for name, x in columns}, index=range(rows)
            )
            return frame.set_axis(pd.Index(index[1], name=index[0])) if index else frame
        case "distribution", [name, arguments]:
            return _distribution(name, decode(arguments, {}))
        case "code", name:
            return OwnCode(name)
    raise ValueError("an unknown kind of value")


def fingerprint(value: Any) -> str:
    arrays: dict[str, np.ndarray] = {}
    digest = hashlib.sha256(json.dumps(encode(value, arrays)).encode())
    for array in arrays.values():
        digest.update(array.tobytes())
    return digest.hexdigest()


def _distribution(name: str, arguments: dict[str, Any]) -> dist.Distribution:
    modules = (dist, dist.continuous, dist.discrete, dist.truncated, dist.mixtures)
    kind = next(
        getattr(module, name) for module in (*modules, None) if module is None or hasattr(module, name)
    )
    if not (isinstance(kind, type) and issubclass(kind, dist.Distribution)):
        raise ValueError(f"{name} is not a distribution")
    with precision():
        return kind(**arguments, validate_args=False)


def _encode_distribution(prior: dist.Distribution) -> dict[str, Any]:
    """By the arguments of its constructor, where they are seen to give the same density again."""
    kind, large = type(prior), dict[str, np.ndarray]()
    try:
        names = [
            name for name in inspect.signature(kind).parameters if name not in ("validate_args", "is_sparse")
        ]
        arguments = encode({name: _numbers(getattr(prior, name)) for name in names}, large)
        copy = _distribution(kind.__name__, decode(arguments, {}))
        with precision():
            points = np.array([0.2, 0.7, 1.0, 3.0, 40.0]).reshape(-1, *[1] * len(prior.shape())) * np.ones(
                prior.shape()
            )
            points = points.astype(int) if prior.support.is_discrete else points
            inside = np.asarray(prior.support(points))
            old, new = (
                np.where(inside, portable(each).distribution().log_prob(points), 0) for each in (prior, copy)
            )
            if type(copy) is kind and np.allclose(old, new, rtol=1e-5, equal_nan=True):
                return {"distribution": [kind.__name__, arguments]}
    except Exception:  # a distribution of the user's own can fail in any way
        pass
    return {"code": kind.__name__}


def _numbers(argument: Any) -> Any:
    """Single numbers as Python's, so that a prior is encoded alike however it was written."""
    if isinstance(argument, int | float) or getattr(argument, "ndim", None) == 0:
        return np.asarray(argument).item()
    return argument
