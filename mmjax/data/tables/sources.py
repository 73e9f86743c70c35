"""Whatever the user gives, as a table. A file's kind is judged by its contents before its name."""

import json
import os
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from mmjax.data.cells.codes import is_history
from mmjax.data.cells.table import Table, as_text, from_memory
from mmjax.data.tables.delimited import check_text, decode, read_delimited
from mmjax.data.tables.headed import is_headed, read_headed
from mmjax.data.tables.mark import looks_like_mark, read_mark
from mmjax.data.tables.r_file import read_r
from mmjax.data.tables.stack import stack
from mmjax.data.tables.workbook import read_workbook
from mmjax.errors import InputError

MOST_BYTES = 300_000_000
_PACKAGE = "datapackage.json"


def to_table(source: Any, sheet: str | Sequence[str] | None = None, encoding: str | None = None) -> Table:
    """One in which every line fits."""
    table = gather(source, sheet, encoding)
    table.check_widths()
    return replace(table, notices=(*filter(None, [table.others]), *table.notices))


def gather(
    source: Any,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    mark_groups: int | Sequence[str] | None = None,
    covariates: Sequence[str] = (),
) -> Table:
    """A source, or a list of them. Lines of the wrong width are left in `misfits`."""
    if isinstance(source, Table):  # it has been gathered already
        return source
    several = isinstance(source, list | tuple) and len(source) > 0 and all(map(_is_source, source))
    sheets = [] if sheet is None else list(sheet) if isinstance(sheet, list | tuple) else [sheet]
    tables: dict[str, Table] = {}
    for number, each in enumerate(source if several else [source], 1):
        label = str(each) if isinstance(each, str | os.PathLike) else f"table {number}"
        try:
            found = _tables(each, [str(name) for name in sheets], encoding, mark_groups, covariates)
        except MemoryError:
            raise InputError(
                f"There is not enough memory to read {label}. Keep only the rows and columns that you need."
            ) from None
        except InputError as error:
            raise InputError(f"{label}: {error}" if several else str(error)) from None
        for name, table in found.items():
            name = label if len(found) == 1 else f"{label}, {name}" if several else name
            if name in tables:
                raise InputError(f"{name} is given twice. Give each file once.")
            tables[name] = table
    return stack(tables)


def _is_source(item: Any) -> bool:
    """A list of text may also be a list of histories."""
    if isinstance(item, str):
        return os.path.isfile(item) or (not is_history(item) and Path(item).suffix[1:2].isalpha())
    return isinstance(item, os.PathLike | pd.DataFrame)


def _tables(
    source: Any,
    sheets: list[str],
    encoding: str | None,
    mark_groups: int | Sequence[str] | None,
    covariates: Sequence[str],
) -> dict[str, Table]:
    if not isinstance(source, str | os.PathLike):
        if sheets or mark_groups is not None:
            raise InputError("sheet and mark_groups are for files, and this is not one. Leave them out.")
        return {"": _by_headings(from_memory(source))}
    path = Path(source)
    raw, suffix = _contents(path), path.suffix.lower()
    in_book, in_r = raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")), suffix in (".rdata", ".rda", ".rds")
    if (in_book or in_r) and mark_groups is not None:
        raise InputError(f"{path} is not a MARK file. Leave out mark_groups (--mark-groups).")
    if in_book:
        return {name: _by_headings(table) for name, table in read_workbook(raw, sheets).items()}
    if in_r:
        return {name: read_r(raw, name or None) for name in sheets or [""]}
    if sheets:
        raise InputError(f"{path} is a text file, and has no sheets. Leave out sheet (--sheet).")
    check_text(raw)
    text, notices = decode(raw, encoding)
    del raw
    if (suffix == ".inp" and ";" in text) or mark_groups is not None or looks_like_mark(text):
        table = read_mark(text, mark_groups, covariates)
    else:
        table = _by_headings(replace(read_delimited(text), program="MARK" * (suffix == ".inp")))
    return {"": replace(table, notices=(*notices, *table.notices))}


def _by_headings(table: Table) -> Table:
    headings = table.names or [as_text(column[0]) for column in table.columns if len(column)]
    return read_headed(table) if is_headed(headings) else table


def _contents(path: Path) -> bytes:
    """Of a file; or of the observations in a Camtrap DP package, given as its folder, descriptor or zip file."""
    path = path / _PACKAGE if os.path.isfile(path / _PACKAGE) else path
    raw = file_bytes(path)
    try:
        if path.name == _PACKAGE:
            return file_bytes(path.parent / _observations(raw))
        return _unzipped(path, raw) if path.suffix.lower() == ".zip" else raw
    except InputError:
        raise
    except Exception:  # of JSON, of the archive, or of what is in them
        raise InputError(
            f"{path} is not a readable Camtrap DP package. Name its observations.csv instead."
        ) from None


def _unzipped(path: Path, raw: bytes) -> bytes:
    """An archive that is no package is left as it is."""
    archive = zipfile.ZipFile(BytesIO(raw))

    def part(name: str) -> bytes:
        return _limited(path, archive.open(name), archive.getinfo(name).file_size)

    found = next((name for name in archive.namelist() if PurePosixPath(name).name == _PACKAGE), None)
    return raw if found is None else part(str(PurePosixPath(found).parent / _observations(part(found))))


def _observations(descriptor: bytes) -> PurePosixPath:
    resources = {each["name"]: each for each in json.loads(descriptor)["resources"]}
    path = PurePosixPath(resources["observations"]["path"])
    if path.is_absolute() or ".." in path.parts or ":" in str(path):
        raise ValueError("outside the package")
    return path


def file_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            return _limited(path, file, os.fstat(file.fileno()).st_size)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Check the name and the folder.") from None


def _limited(path: Path, file: Any, size: int) -> bytes:
    """A pipe has no size, so what is read is counted too."""
    raw = b"" if size > MOST_BYTES else file.read(size or MOST_BYTES + 1)
    if max(len(raw), size) > MOST_BYTES:
        raise InputError(
            f"{path} is over {MOST_BYTES // 10**6} MB, which is the limit. Collapse identical rows with a freq column."
        )
    return raw
