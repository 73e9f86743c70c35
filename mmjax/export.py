"""Tables as CSV files that a spreadsheet shows as they are."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from mmjax.files import check_writable, replacing


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a table for a spreadsheet. Text that it would run as a formula gets an apostrophe in front."""
    check_writable(Path(path), overwrite)
    with replacing(Path(path)) as temporary:
        temporary.write_text(csv_text(table), encoding="utf-8-sig", newline="")


def csv_text(table: pd.DataFrame) -> str:
    table = table.reset_index() if table.index.name else table
    return table.astype(object).map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    risky = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if risky else cell
