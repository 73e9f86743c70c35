"""Text files as people save them: any encoding, line end and delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from mmjax.data.sheet import from_rows
from mmjax.data.table import Table
from mmjax.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = "\t;,| "  # the first wins a tie: a comma may be a decimal mark, and a space part of a label


def decode(raw: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text with its lines ended by newlines, and a notice if its encoding was assumed."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    head, notices = raw[:2000], []
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"{encoding!r} is not an encoding. Name one such as utf-8, cp1250 or mac-roman."
        ) from None
    except UnicodeError:
        if marked or encoding:
            raise InputError(
                f"The file is not valid {marked or encoding} text. Save it as CSV UTF-8."
            ) from None
        text = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
        text = raw.decode("latin-1").translate(text)
        word = re.search(r"\w{0,12}[^\x00-\x7f]\w{0,12}", text)
        notices.append(
            f"The file is not UTF-8, and was read as Windows-1252. If {word and word[0]!r} looks wrong, "
            "name the encoding (--encoding)."
        )
    if "\0" in text:
        raise InputError("The file is not text, a workbook or an R file. Save it as CSV or xlsx.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), tuple(notices)


def read_delimited(text: str) -> Table:
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter(text)
    return replace(from_rows(_rows(text, delimiter)), decimal_comma=delimiter == ";")


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.expandtabs(1).strip() for line in lines)
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num > start and any(
                cell.count(delimiter) > 1 and "\n" in cell.strip() for cell in row[-1:]
            ):
                raise csv.Error("a quotation mark is not closed")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start} cannot be read: {error}. Check its quotation marks.") from None


def _delimiter(text: str) -> str:
    """The one that splits the most lines into an equal number of cells."""
    lines = [line for line in itertools.islice(io.StringIO(text), 200) if line.strip()]
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]

    def score(delimiter: str) -> int:
        widths = Counter(len(line.split(None if delimiter == " " else delimiter)) for line in bare)
        splits = [count for width, count in widths.items() if width > 1]
        return max(splits) if 2 * sum(splits) > len(bare) else 0

    best = max(_DELIMITERS[:-1], key=score)
    return best if score(best) else " " if score(" ") else ","
