"""Excel workbooks and R's data files."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.sheet import from_rows
from mmjax.data.table import Table, from_memory, unnamed
from mmjax.errors import InputError, choices, listing

MOST_UNPACKED = 1_000_000_000


def read_workbook(raw: bytes, sheet: str | None) -> Table:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MOST_UNPACKED:
            raise InputError("The workbook unpacks to over 1 GB, which is the limit. Save the sheet as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not bear on the cells
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            filled = [each.title for each in book.worksheets if any(row for _, row in _cells(each))]
            if sheet is not None and sheet not in filled:
                raise InputError(
                    f"The workbook has no sheet {sheet!r} with cells in it. {choices(sheet, filled)}"
                )
            table = from_rows(_cells(book[sheet or filled[0]]) if filled else [], ragged=True)
    except InputError:
        raise
    except Exception:  # a damaged file raises many kinds of error
        raise InputError("The file is not a readable xlsx workbook. Save it again, as xlsx or CSV.") from None
    if sheet is None and len(filled) > 1:
        notice = (
            f"The sheet {filled[0]!r} was read, and not {listing(filled[1:])}. Choose with sheet (--sheet)."
        )
        return replace(table, notices=(notice, *table.notices))
    return table


def _cells(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()
    for line, row in enumerate(sheet.iter_rows(), 1):
        values = [_shown(cell) for cell in row]
        while values and values[-1] is None:
            values.pop()
        yield line, values


def _shown(cell: Any) -> Any:
    """A number formatted with leading zeros is read as it is shown."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def read_r(raw: bytes, single: bool, name: str | None) -> Table:
    """`single` is for an .rds file, which holds one object with no name."""
    import rdata

    def dates(days: Any, attributes: Any) -> np.ndarray:
        return pd.to_datetime(np.asarray(days, float), unit="D").to_numpy()

    def moments(seconds: Any, attributes: Any) -> np.ndarray:
        zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
        times = pd.to_datetime(np.asarray(seconds, float), unit="s", utc=True)
        return times.tz_convert(zone).tz_localize(None).to_numpy()

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of classes that it does not know, in objects that are not read
            parsed = rdata.parser.parse_data(raw, extension=".rds" if single else ".rda")
            classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates, "POSIXct": moments}
            content = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    except Exception:  # as above
        raise InputError(
            "The file is not a readable R data file. In R, save the table with write.csv."
        ) from None
    objects = content if isinstance(content, dict) else {"": content}
    tables = {str(label): value for label, value in objects.items() if _is_table(value)}
    if name is None and len(tables) == 1:
        name = next(iter(tables))
    if name not in tables:
        raise InputError(
            f"The R file holds {len(tables)} matrices or data frames. Name the one to read with sheet (--sheet). "
            + choices(name or "", tables)
        )
    return _r_table(tables[name])


def _is_table(value: Any) -> bool:
    strings = isinstance(value, np.ndarray) and value.dtype.kind in "UO" and value.size > 1
    return strings or getattr(value, "ndim", 0) == 2


def _r_table(value: Any) -> Table:
    if isinstance(value, pd.DataFrame):
        return from_memory(value.astype(object))
    cells = getattr(value, "data", value) if hasattr(value, "dims") else value
    table = from_memory(np.ma.filled(np.ma.asarray(cells).astype(object), np.nan))
    if not hasattr(value, "dims"):
        return table
    rows, columns = (value.coords[axis].values if axis in value.coords else None for axis in value.dims)
    names = unnamed(len(table.columns)) if columns is None else [str(each) for each in columns]
    return Table(table.columns, names) if rows is None else Table([rows, *table.columns], ["", *names])
