"""Input past a limit is refused before the memory is spent. Each file is read in a process that is capped at 2 GB."""

import bz2
import struct
import subprocess
import sys

import openpyxl
import pytest
from openpyxl.styles import PatternFill

import mmjax as mm
from mmjax.formula.parse import parse

CAPPED = """import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
import mmjax.__main__"""
RDS = b"X\n" + struct.pack(">3i", 2, 0x40202, 0x20300)
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps the memory of a process")


def check(path):
    done = subprocess.run([sys.executable, "-c", CAPPED, "check", path], capture_output=True, text=True)
    path.unlink()
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("name", "piece", "count", "message"),
    [
        ("line.csv", b"1,0,", 50_000_000, "a line of over"),
        ("rows.csv", b"1,0\n", 30_000_000, "table is too large"),
        ("cells.csv", b"1,0," * 50 + b"1\n", 500_000, "table is too large"),
        ("codes.csv", b"01" * 100 + b"\n", 500_000, "50,000,000 codes"),
        ("rows.inp", b"010100101 1;\n", 7_400_000, "table is too large"),
        ("codes.inp", b"01" * 45 + b" 1;\n", 1_000_000, "50,000,000 codes"),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value else "",
)
def test_text_files(tmp_path, name, piece, count, message):
    (tmp_path / name).write_bytes(piece * count)
    status, said = check(tmp_path / name)
    assert status == 2 and message in said


@pytest.mark.parametrize(
    ("kind", "element", "message"),
    [
        (13, b"\0\0\0\0", "unpacks to over"),
        (16, b"\0\4\0\x09\0\0\0\1a", "pieces of text"),
        (19, b"\0\0\0\xfe", "of lists"),
    ],
    ids=["numbers", "text", "list"],
)
def test_r_files(tmp_path, kind, element, message):
    """Packed streams may follow each other, so a vast vector is quickly made."""
    blocks = 300 if kind == 13 else 20
    head = bz2.compress(RDS + struct.pack(">2i", kind, blocks * 10**6))
    (tmp_path / "vast.rds").write_bytes(head + bz2.compress(element * 10**6) * blocks)
    status, said = check(tmp_path / "vast.rds")
    assert status == 2 and message in said


@pytest.mark.parametrize(("stray", "status", "message"), [(None, 0, "3 animals"), ("x", 2, "one stray cell")])
def test_a_workbook_with_cells_in_its_last_column(tmp_path, stray, status, message):
    book, fill = openpyxl.Workbook(), PatternFill("solid", fgColor="FFFF00")
    for row in (["ch"], [10], [101], [11]):
        book.active.append(row)
    for line in range(1, 20_001):
        book.active.cell(line, 16_384).fill = fill
    for line in (2, 3, 4):
        book.active.cell(line, 1).number_format = "000"
    book.active.cell(5_000, 16_384).value = stray
    book.save(tmp_path / "wide.xlsx")
    found, said = check(tmp_path / "wide.xlsx")
    assert found == status and message in said


def test_a_power_costs_no_more_than_its_terms():
    for power in (16, 999_999_999):
        assert parse(f"~(time + c)^{power}", "p").term_labels == ["time", "c", "c:time"]
    assert len(parse("~(a + b + c + d + e + f + g + i + j)^9", "p").terms) == 511
    for formula in ("~(a + b)^0", "~" + "(" * 1990 + "a", "~(" + "+".join("abcdefgijkl") + ")^11"):
        with pytest.raises(mm.InputError, match="In the formula"):
            parse(formula, "p")
