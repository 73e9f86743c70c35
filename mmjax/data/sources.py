"""Whatever the user gives, as a table. A file's kind is judged by its contents before its name."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmjax.data.binary import read_r, read_workbook
from mmjax.data.delimited import decode, read_delimited
from mmjax.data.mark import looks_like_mark, read_mark
from mmjax.data.table import Table, from_memory
from mmjax.errors import InputError

MOST_BYTES = 300_000_000


def to_table(
    source: Any,
    sheet: str | None = None,
    encoding: str | None = None,
    mark_groups: int | Sequence[str] | None = None,
    covariates: Sequence[str] = (),
) -> Table:
    if not isinstance(source, str | os.PathLike):
        return from_memory(source)
    path = Path(source)
    raw, suffix = _contents(path), path.suffix.lower()
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if suffix in (".rdata", ".rda", ".rds"):
        return read_r(raw, suffix == ".rds", sheet)
    if sheet is not None:
        raise InputError(f"{path} is a text file, and has no sheets. Leave out sheet (--sheet).")
    text, notices = decode(raw, encoding)
    in_mark = suffix == ".inp" or mark_groups is not None or looks_like_mark(text)
    table = read_mark(text, mark_groups, covariates) if in_mark else read_delimited(text)
    return replace(table, notices=(*notices, *table.notices))


def _contents(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            raw = b"" if os.fstat(file.fileno()).st_size > MOST_BYTES else file.read(MOST_BYTES + 1)
            if max(len(raw), os.fstat(file.fileno()).st_size) > MOST_BYTES:
                raise InputError(
                    f"{path} is over {MOST_BYTES // 10**6} MB, which is the limit. "
                    "Collapse identical rows with a freq column."
                )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name and the folder.") from None
    return raw
