"""Workbooks: xlsx, xls and ods."""

import io
import pickle
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mmjax.data.cells.table import MOST_CELLS, MOST_COLUMNS, MOST_ROWS, Table, check_size
from mmjax.data.tables.sheet import from_rows
from mmjax.errors import InputError, choices, listing

MOST_UNPACKED = 1_000_000_000
_MEMORY, _MEMORY_A_BYTE = 1_000_000_000, 8  # for calamine; the second is for each byte unpacked
_UNREADABLE = "The file is not a readable workbook. Save it again, as xlsx or CSV, with no password."
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
Merged = tuple[tuple[int, int], tuple[int, int]]  # the first and the last (row, column)


def read_workbook(raw: bytes, wanted: Sequence[str]) -> dict[str, Table]:
    """The sheets that are `wanted`, or else the first that has cells."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
        unpacked = sum(part.file_size for part in archive.infolist()) if archive else len(raw)
        if unpacked > MOST_UNPACKED:
            raise InputError("The workbook unpacks to over 1 GB, which is the limit. Save the sheet as CSV.")
        found = _cells(raw, list(wanted), _MEMORY + _MEMORY_A_BYTE * unpacked)
        filled, tables = found["filled"], {}
        for name in wanted or filled[:1]:
            if name not in filled:
                raise InputError(
                    f"The workbook has no sheet {name!r} with cells in it. {choices(name, filled)}"
                )
            size, corner, merged, rows = found["sheets"][name]
            check_size(*size)
            if archive and merged is None:
                merged = _merged_in_ods(archive, name)
            if archive and _pads_numbers(archive):
                _restore_zeros(raw, name, corner, rows)
            notices = _fill_merged(rows, corner, merged or [])
            table = from_rows(enumerate(rows, corner[0] + 1), ragged=True)
            tables[name] = replace(table, notices=(*notices, *table.notices))
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file raises many kinds of error
        raise InputError(_UNREADABLE) from None
    if not wanted and len(filled) > 1:
        notice = (
            f"The sheet {filled[0]!r} was read, and not {listing(filled[1:])}. Choose with sheet (--sheet)."
        )
        return {name: replace(table, others=notice) for name, table in tables.items()}
    return tables or {"": from_rows([])}


def _cells(raw: bytes, wanted: list[str], memory: int) -> dict[str, Any]:
    request = pickle.dumps((raw, wanted, (MOST_ROWS, MOST_COLUMNS, MOST_CELLS), memory))
    script = Path(__file__).with_name("workbook_process.py")
    done = subprocess.run([sys.executable, "-P", script], input=request, capture_output=True)
    found = {"error": done.stderr.decode(errors="replace")} if done.returncode else pickle.loads(done.stdout)
    if "error" not in found:
        return found
    if re.search("memory|allocat|limit exceeded", found["error"], re.I):
        raise InputError(
            "A sheet of the workbook spans too many cells to be held, which one stray cell far from the table can "
            "cause. Name the sheet that you need (--sheet), or copy the table alone to a new workbook."
        )
    if done.returncode:
        cause = found["error"].strip().rpartition("\n")[2] or done.returncode
        raise InputError(f"The reader of workbooks stopped ({cause}). Save the sheet as CSV.")
    raise InputError(_UNREADABLE)


def _fill_merged(rows: list[list[Any]], corner: tuple[int, int], merged: Sequence[Merged]) -> list[str]:
    """A merged cell holds its value in every row that it spans. Across columns it is a title, and stays one."""
    lines = []
    for (top, left), (bottom, _) in sorted(merged):
        first, column = top - corner[0], left - corner[1]
        if top < bottom and 0 <= first < len(rows) and 0 <= column < len(rows[0]):
            below = [
                row for row in rows[first + 1 : bottom - corner[0] + 1] if any(cell != "" for cell in row)
            ]
            for row in below:
                row[column] = rows[first][column]
            lines += [f"{top + 1}-{bottom + 1}"] * bool(below)
    spans = listing(dict.fromkeys(lines))
    return [f"Merged cells were read as repeating their value in each of their lines: {spans}."] * bool(lines)


def _merged_in_ods(archive: zipfile.ZipFile, sheet: str) -> list[Merged]:
    """calamine does not report these."""
    if "content.xml" not in archive.namelist():
        return []
    found, name, row, column = [], "", 0, 0
    for event, node in ElementTree.iterparse(archive.open("content.xml"), ("start", "end")):
        kind = node.tag.removeprefix(_ODS)
        if event == "start" and kind == "table":
            name, row = node.get(f"{_ODS}name", ""), 0
        elif event == "end" and kind == "table-row":
            row, column = row + int(node.get(f"{_ODS}number-rows-repeated", 1)), 0
            node.clear()
        elif event == "end" and kind in ("table-cell", "covered-table-cell"):
            if name == sheet and (span := int(node.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                found.append(((row, column), (row + span - 1, column)))
            column += int(node.get(f"{_ODS}number-columns-repeated", 1))
    return found


def _pads_numbers(archive: zipfile.ZipFile) -> bool:
    styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    return re.search(rb'formatCode="00+"', styles) is not None


def _restore_zeros(raw: bytes, sheet: str, corner: tuple[int, int], rows: list[list[Any]]) -> None:
    """A number formatted with leading zeros is read as it is shown. calamine does not report formats."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which do not bear on the cells
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        top, left = corner
        for row, cells in zip(
            rows, book[sheet].iter_rows(top + 1, top + len(rows), left + 1, left + len(rows[0]))
        ):
            for at, cell in enumerate(cells):
                if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
                    row[at] = str(cell.value).zfill(len(cell.number_format))
