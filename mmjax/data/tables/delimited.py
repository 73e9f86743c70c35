"""Text files as people save them: any encoding, line end and delimiter."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from mmjax.data.cells.codes import check_occasions, is_code, is_history
from mmjax.data.cells.dates import readings
from mmjax.data.cells.names import is_heading
from mmjax.data.cells.table import MOST_CELLS, MOST_ROWS, Table, check_size
from mmjax.data.tables.sheet import from_rows
from mmjax.errors import InputError, listing

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LONGEST_LINE = 1_000_000
_MOST_EMPTY = 1_000  # lines allowed beyond the limit on rows, for titles and comments
_DELIMITERS = "\t;,| "  # the first wins a tie: a comma may be a decimal mark, and a space part of a label


def check_text(raw: bytes) -> None:
    """The limits of a table, as far as they can be told from bytes that are not yet split."""
    for start in range(0, len(raw) - LONGEST_LINE, LONGEST_LINE):
        if all(raw.find(end, start, start + LONGEST_LINE) < 0 for end in (b"\n", b"\r")):
            raise InputError(
                f"The file has a line of over {LONGEST_LINE:,} characters, which is the limit. Give each history or "
                "sighting a line of its own."
            )
    lines = max(raw.count(b"\n"), raw.count(b"\r"))
    if lines > MOST_ROWS + _MOST_EMPTY:
        check_size(lines, 1)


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
    text, notices = _without_block_comments(text)
    delimiter = declared[1] if declared else _delimiter(text)
    width = _usual_width(text, delimiter)
    if width * text.count("\n") > MOST_CELLS and text.count(delimiter) + text.count("\n") > MOST_CELLS:
        check_size(text.count("\n"), width)
    strings = [
        cell for line in _first_lines(text)[-1:] for cell in _split(line, delimiter) if is_history(cell)
    ]
    if len(longest := max(strings, key=len, default="").strip()) > 25:
        check_occasions(
            min(text.count("\n"), len(text) // len(longest)) - 1, len(re.sub(r"[^\w.]", "", longest))
        )
    text, hashed = _without_hashed_lines(text, delimiter, width)
    table = from_rows(_rows(text, delimiter))
    return replace(table, decimal_comma=delimiter == ";", notices=(*notices, *hashed, *table.notices))


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _split(line: str, delimiter: str) -> list[str]:
    return re.sub(r'"[^"]*"', "x", line).split(None if delimiter == " " else delimiter)


def _first_lines(text: str) -> list[str]:
    """Those that begin with # count only if there are few others, as they may be comments."""
    lines = [line for line in itertools.islice(_lines(text), 400) if line.strip()]
    plain = [line for line in lines if not line.lstrip().startswith("#")]
    return (plain if len(plain) > 1 else lines)[:200]


def _usual_width(text: str, delimiter: str) -> int:
    widths = Counter(len(_split(line, delimiter)) for line in _first_lines(text))
    return widths.most_common(1)[0][0] if widths else 0


def _without_block_comments(text: str) -> tuple[str, list[str]]:
    """/* */ is a comment where it opens or closes a line. Lines keep their numbers."""
    if "/*" not in text or "*/" not in text:
        return text, []
    end = text.rindex("*/") + 2
    pattern = r"^[ \t]*/\*(?s:.*?)\*/[ \t]*|(?<=[ \t])/\*(?:(?!/\*).)*\*/[ \t]*$"
    bare, count = re.subn(pattern, lambda found: "\n" * found[0].count("\n"), text[:end], flags=re.M)
    return bare + text[end:], [f"Skipped {count} comments between /* and */."] * bool(count)


def _without_hashed_lines(text: str, delimiter: str, width: int) -> tuple[str, list[str]]:
    """A line that begins with # is a comment, unless it is a row such as #12,1,0,1 or a header such as #,id,date.

    The last comment above the data is their header if it names them, as in secr's files.
    """
    if "#" not in text:
        return text, []
    above = re.match(r"(?:[ \t]*(?:#[^\n]*)?\n)*+([^\n]*)", text)
    assert above
    headless, skipped, at = _holds_data(_split(above[1], delimiter)), [], [0, 1]

    def settle(found: re.Match[str]) -> str:
        at[:] = found.start(), at[1] + text.count("\n", at[0], found.start())
        cells, rest = _split(found[0], delimiter), found[0].strip("# \t")
        prose = delimiter == " " and not cells[0].strip("#")
        if len(cells) == width > 1 and _holds_data(cells[1:]) and not prose:
            return found[0]
        if headless and found.end() < above.start(1) and not text[found.end() : above.start(1)].strip():
            for names in ([cell.strip() for cell in _split(rest, each)] for each in (delimiter, " ")):
                if len(names) == width and any(is_heading(name, True) for name in names):
                    return delimiter.join(names)
            if len(cells) == width > 1 and delimiter != " " and all(cell.strip() for cell in cells):
                return found[0]
        skipped.append(at[1])
        return ""

    bare = re.sub(r"^[ \t]*#[^\n]*", settle, text, flags=re.M)
    return bare, [f"Skipped as comments: lines {listing(skipped)}."] * bool(skipped)


def _holds_data(cells: list[str]) -> bool:
    cells = [cell.strip() for cell in cells]
    return any(is_code(cell) or is_history(cell) or cell.isdecimal() or readings(cell) for cell in cells)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = _lines(text)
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
    lines = _first_lines(text)

    def score(delimiter: str) -> int:
        widths = Counter(len(_split(line, delimiter)) for line in lines)
        splits = [count for width, count in widths.items() if width > 1]
        return max(splits) if 2 * sum(splits) > len(lines) else 0

    best = max(_DELIMITERS[:-1], key=score)
    return best if score(best) else " " if score(" ") else ","
