"""R's data files. rdata parses them; only the table that is wanted is converted, so no other object can fail."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.cells.levels import to_levels
from mmjax.data.cells.table import MOST_CELLS, Table, check_size, from_memory, unnamed
from mmjax.errors import InputError, choices, listing

MOST_UNPACKED = 8 * MOST_CELLS + 10**6  # a table of numbers at the limit
MOST_STRINGS = 4_000_000  # rdata takes about 400 bytes for each
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# How these open in R's XDR format: a string in ASCII, UTF-8 or Latin-1; NA; and in a list, NULL or a single value.
_OBJECTS: tuple[bytes, ...] = (
    b"\0\4\0\x09\0",
    b"\0\0\x80\x09\0",
    b"\0\0\x40\x09\0",
    b"\0\0\0\x09\xff\xff\xff\xff",
    b"\0\0\0\xfe" * 2,
)
_OBJECTS += tuple(bytes([0, 0, 0, kind, 0, 0, 0, 1]) for kind in (10, 13, 14))
_WINDOWS, _WINDOW = 256, 2**15  # in a large file they are counted in so many stretches of so many bytes
_PLAIN = ("INT", "REAL", "LGL", "STR")
_DEEPEST = 4  # lists within lists
_REMEDY = "In R, save the table alone with saveRDS or write.csv."


def read_r(raw: bytes, name: str | None) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of objects that are not read
            tables = dict(_tables(_parsed(_unpacked(raw)), "", 0))
            chosen = _choose(list(tables), name)
            table = _table(tables[chosen])
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file raises many kinds of error
        raise InputError(f"The file is not a readable R data file. {_REMEDY}") from None
    others = [label for label in tables if label != chosen]
    if name is None and others:
        notice = f"The object {chosen!r} was read, and not {listing(others)}. Choose with sheet (--sheet)."
        return replace(table, others=notice)
    return table


def _unpacked(raw: bytes) -> bytes:
    opener = next((opener for mark, opener in _PACKINGS.items() if raw.startswith(mark)), None)
    stream, unpacked = opener(io.BytesIO(raw)) if opener else io.BytesIO(raw), io.BytesIO()
    while unpacked.tell() <= MOST_UNPACKED and unpacked.write(stream.read(2**20)):
        pass  # one read of the whole would hold it twice
    data = unpacked.getvalue()
    if len(data) > MOST_UNPACKED:
        raise InputError(
            f"The R file unpacks to over {MOST_UNPACKED // 10**6} MB, which is the limit. {_REMEDY}"
        )
    if data.startswith(tuple(_PACKINGS)):
        raise ValueError("packed twice")
    step = max(len(data) // _WINDOWS, _WINDOW)
    found = sum(data.count(mark, at, at + _WINDOW) for at in range(0, len(data), step) for mark in _OBJECTS)
    _check_strings(found * step // _WINDOW)
    return data


def _check_strings(count: int) -> None:
    if count > MOST_STRINGS:
        raise InputError(
            f"The R file holds over {MOST_STRINGS:,} pieces of text or of lists, which is the limit. In R, save the "
            "table with write.csv."
        )


def _parsed(data: bytes) -> Any:
    """R stores 1:n as three numbers, and as.character(x) as x. They are counted before they are written out."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    counts = {"numbers": 0, "strings": 0}

    def counted(name: bytes) -> Callable[[Any], Any]:
        def expand(state: Any) -> Any:
            counts["numbers"] += int(state.value[0]) if name.startswith(b"compact") else 0
            counts["strings"] += len(state.value[0].value) if name == b"deferred_string" else 0
            check_size(counts["numbers"] // 5, 1)
            _check_strings(counts["strings"])
            return DEFAULT_ALTREP_MAP[name](state)

        return expand

    return parse_data(
        data, altrep_constructor_dict={name: counted(name) for name in DEFAULT_ALTREP_MAP}
    ).object


def _kind(node: Any) -> str:
    return "NILVALUE" if node is None else node.info.type.name


def _text(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return node.value.decode("latin-1" if node.info.gp & 4 else "utf-8")
    except UnicodeError:  # unmarked, as R on Windows long wrote it
        return node.value.decode("cp1252", "replace")


def _pairs(node: Any) -> dict[str, Any]:
    """The objects of a workspace, or the attributes of an object."""
    found = {}
    while _kind(node) == "LIST":
        found[_text((node.tag.referenced_object or node.tag).value) or ""], node = node.value
    return found


def _words(node: Any, attribute: str) -> list[str]:
    value: Any = _pairs(node.attributes).get(attribute)
    return [_text(each) or "" for each in value.value] if _kind(value) == "STR" else []


def _shape(node: Any) -> list[int]:
    dim = _pairs(node.attributes).get("dim")
    return [] if dim is None else [int(size) for size in dim.value]


def _tables(node: Any, label: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Data frames, matrices and vectors of text, each named as R would reach it."""
    kind, classes = _kind(node), _words(node, "class")
    if kind == "LIST":
        for name, value in _pairs(node).items() if not depth else ():
            yield from _tables(value, name, 1)
    elif "data.frame" in classes or _is_matrix(node):
        yield label, node
    elif kind == "VEC" and depth < _DEEPEST:
        names = _words(node, "names") or [""] * len(node.value)
        for at, (name, value) in enumerate(zip(names, node.value), 1):
            yield from _tables(
                value, f"{label}${name}".lstrip("$") if name else f"{label}[[{at}]]", depth + 1
            )


def _is_matrix(node: Any) -> bool:
    strings = _kind(node) == "STR" and len(node.value) > 1 and not _shape(node)
    return strings or (_kind(node) in _PLAIN and len(_shape(node)) == 2)


def _choose(labels: list[str], name: str | None) -> str:
    """A table that stands alone comes before those inside other objects, such as fitted models."""
    alone = [label for label in labels if "$" not in label and "[[" not in label]
    found = alone or labels
    if name is not None:
        found = [label for label in labels if label == name] or [
            label for label in labels if label.endswith(f"${name}") or label.startswith(f"{name}$")
        ]
    if len(found) == 1:
        return found[0]
    if not labels:
        raise InputError(f"The R file holds no matrix or data frame. {_REMEDY}")
    raise InputError(
        f"The R file holds {len(labels)} matrices or data frames. Name the one to read with sheet (--sheet). "
        + choices(name or "", labels)
    )


def _vector(node: Any) -> np.ndarray:
    classes = _words(node, "class")
    if _kind(node) == "STR":
        return np.array([_text(each) for each in node.value], object)
    values = node.value
    if "factor" in classes:
        return to_levels(np.ma.filled(values, 0) - 1, _words(node, "levels"))
    if np.ma.is_masked(values) or classes:
        values = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    if "Date" in classes:
        return pd.to_datetime(np.floor(values), unit="D", errors="coerce").to_numpy()
    if "POSIXct" in classes:
        moments = pd.to_datetime(np.round(values, 3), unit="s", utc=True, errors="coerce")
        return moments.tz_convert(_zone(node) or "UTC").to_numpy()
    if "difftime" in classes and "hms" in classes:
        return pd.to_timedelta(values, unit="s").to_numpy()
    return np.asarray(values)


def _calendar_times(node: Any) -> np.ndarray:
    """A POSIXlt is a list of the parts of its local times."""
    parts = {name: _vector(part) for name, part in zip(_words(node, "names")[:6], node.value)}
    units = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
    units |= {"hour": parts["hour"], "minute": parts["min"], "second": parts["sec"]}
    return pd.to_datetime(pd.DataFrame(units), errors="coerce").to_numpy()


def _zone(node: Any) -> str:
    return next(iter(_words(node, "tzone")), "")


def _table(node: Any) -> Table:
    if _kind(node) == "VEC":
        return _frame(node)
    shape = _shape(node) or [len(node.value), 1]
    check_size(*shape)
    table = from_memory(_vector(node).reshape(shape, order="F"))
    labels = _pairs(node.attributes).get("dimnames")
    rows, columns = (
        None if _kind(each) != "STR" else _vector(each) for each in (labels.value if labels else [None] * 2)
    )
    names = unnamed(shape[1]) if columns is None else [str(each or "") for each in columns]
    return Table(table.columns, names) if rows is None else Table([rows, *table.columns], ["", *names])


def _frame(node: Any) -> Table:
    cells: list[tuple[str, np.ndarray]] = []
    nested, zoneless = [], []
    for name, column in zip(_words(node, "names"), node.value):
        shape = _shape(column)
        if "POSIXlt" in _words(column, "class"):
            cells.append((name, _calendar_times(column)))
            continue
        if _kind(column) not in _PLAIN or len(shape) > 2:
            nested.append(name)
            continue
        width = shape[1] if len(shape) == 2 else 1
        check_size(len(column.value) // max(width, 1), max(len(node.value), len(cells) + width))
        parts = list(_vector(column).reshape(width, -1)) if width else []
        cells += [(name if width == 1 else f"{name}.{at + 1}", part) for at, part in enumerate(parts)]
        zoneless += [name] * ("POSIXct" in _words(column, "class") and not _zone(column))
    labels = _pairs(node.attributes).get("row.names")
    if _kind(labels) == "STR" and "id" not in [name.lower() for name, _ in cells]:
        cells.insert(0, ("", _vector(labels)))
    if len({len(values) for _, values in cells}) > 1:
        raise ValueError("columns of different lengths")
    names = [name.strip() for name, _ in cells]
    return Table([values for _, values in cells], names, nested=tuple(nested), zoneless=tuple(zoneless))
