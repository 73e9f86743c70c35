"""Cells to encounter codes: digits or letters, one to a cell or strung together in `ch`."""

import re

import numpy as np

from mmjax.data.cells.table import MISSING, MOST_CELLS, Table, distinct_text, key
from mmjax.errors import InputError

LEFT, RIGHT, APART, TOGETHER = 1, 2, 3, 4
MOST_OCCASIONS = 2000
NO_SURVEY, _BOTH, _SIMULTANEOUS = -1, 13, 14
# Letters are 10 more than their codes until it is known what B means.
_SYMBOLS = {
    ".": NO_SURVEY,
    "0": 0,
    "1": 1,
    "2": 2,
    "3": 3,
    "4": 4,
    "L": 11,
    "R": 12,
    "B": _BOTH,
    "S": _SIMULTANEOUS,
}
_NOT_A_CODE = "is not an encounter code (0-4, L, R, B, S)."
_NOT_A_STATE = (
    "is not a state. Write a letter or a digit for each, 0 for not seen, and U for an unknown state."
)
_POOL = (
    " If these are states, fit the family multistate, or read them with states=True (--states auto). To read states or "
    "counts as seen or not, give pool (--pool)."
)
_STRAYS = {"marks": r"[^0-4LRBS.]", "pooled": r"[^0-9A-Z.]", "states": r"[^0-9A-Za-z.?]"}
UNSEEN = ("no", "false", "absent", "none", "unseen")
_SIDES = {"l": "L", "ld": "L", "1": "L", "r": "R", "rd": "R", "2": "R", "3": "3", "4": "4"}
_SIDES |= dict.fromkeys(
    ["lhs", "links", "gauche", "izquierda", "izquierdo", "esquerda", "esquerdo", "sinistra"], "L"
)
_SIDES |= dict.fromkeys(
    ["rhs", "rechts", "droit", "droite", "derecha", "derecho", "direita", "direito", "destra"], "R"
)
_SIDES |= {"b": "B", "lr": "B", "rl": "B", "s": "S", "simultaneous": "S"}
SIDE_LETTERS = (_SYMBOLS["L"], _SYMBOLS["R"])


def _symbol(text: str) -> str:
    return re.sub(r"(?<=^\d)[.,]0+$", "", text.upper())


def is_code(text: str) -> bool:
    return _symbol(text) in _SYMBOLS


def _bare(text: str) -> str:
    """Without separators, and without the marks with which people keep a spreadsheet from eating zeros."""
    return re.sub(r"""^=|['"\s,]""", "", text)


def _string(text: str) -> str:
    return _bare(text).upper()


def is_history(text: str) -> bool:
    return re.fullmatch(r"[0-4LRBS.]{2,}", _string(text)) is not None


def is_state_history(text: str) -> bool:
    return re.fullmatch(r"[0-9A-Z.?]{2,}", _string(text)) is not None


def check_occasions(rows: int, occasions: int) -> None:
    if occasions > MOST_OCCASIONS or rows * occasions > MOST_CELLS:
        raise InputError(
            f"There would be {rows:,} histories of {occasions:,} occasions. The limits are {MOST_OCCASIONS:,} "
            f"occasions and {MOST_CELLS:,} codes: pool occasions, and check for a mistyped date or occasion."
        )


def from_columns(table: Table, places: list[int], pool: bool, blank_as_zero: bool) -> np.ndarray:
    """Symbols [row, occasion]. With `pool`, any state or count but 0 is 1."""
    check_occasions(len(table), len(places))
    found = []
    for at in places:
        index, values = distinct_text(table.columns[at])
        values = [
            "0" if blank_as_zero and value != "." and value.lower() in MISSING else value for value in values
        ]
        values = [pooled(value) if pool else value for value in values]
        for number, value in enumerate(values):
            if not is_code(value):
                where = f"{table.place(int(np.argmax(index == number)))}, {(table.names or [])[at]}"
                if value.lower() in MISSING:
                    raise InputError(
                        f"{where}: the code is missing. Write 0 for not seen, or '.' for no survey. If every blank "
                        "means not seen, give blank_as_zero (--blank-as-zero)."
                    )
                raise InputError(f"{where}: {value[:40]!r} {_NOT_A_CODE}{_POOL * (not pool)}")
        found.append(np.array([_SYMBOLS[_symbol(value)] for value in values], np.int8)[index])
    return np.stack(found, axis=1)


def pooled(value: str) -> str:
    """A word such as "no" or "absent" is left to be refused."""
    if value.lower() in MISSING or value.lower() in UNSEEN or not re.fullmatch(r"[^\W_]{1,20}(\.0+)?", value):
        return value
    return "1" if value.strip("0.") else "0"


def from_strings(table: Table, at: int, pool: bool = False) -> np.ndarray:
    """Symbols [row, occasion], from a column such as `ch`."""
    symbols = np.zeros(128, np.int8)
    symbols[[ord(letter) for letter in _SYMBOLS]] = list(_SYMBOLS.values())
    if pool:
        symbols[ord("1") :] = 1
    return symbols[letters_of(table, at, "pooled" if pool else "marks")]


def letters_of(table: Table, at: int, kind: str) -> np.ndarray:
    """The characters [row, occasion] of a column of histories, whose `kind` is "marks", "pooled" or "states"."""
    index, values = distinct_text(table.columns[at])
    check_occasions(len(table), len(_string(values[0])))
    strings = [_bare(value) if kind == "states" else _string(value) for value in values]
    # With states N and A, the history NA is not a missing one.
    spelt = {x for text in strings if kind == "states" and text.lower() not in MISSING for x in text}

    def where(number: int) -> str:
        return f"{table.place(int(np.argmax(index == number)))}, {(table.names or [])[at]}"

    remedy = "Format the column as text, and enter or import the histories again."
    longest = max(map(len, strings))
    for number, (value, text) in enumerate(zip(values, strings)):
        exponent = re.fullmatch(r"\d(\.\d+)?E\+?\d+", value.upper().replace(",", "."))
        if exponent and (kind != "states" or "+" in value):
            raise InputError(f"{where(number)}: a spreadsheet has turned the history into {value}. {remedy}")
        if not text or (text.lower() in MISSING and not (len(text) > 1 and spelt.issuperset(text))):
            raise InputError(f"{where(number)}: the history is missing. Give it, or remove the row.")
        if stray := re.search(_STRAYS[kind], text):
            fault = _NOT_A_STATE if kind == "states" else _NOT_A_CODE
            remedy = _POOL * (stray[0].isalnum() and kind == "marks")
            raise InputError(f"{where(number)}: {stray[0]!r} in {value[:40]!r} {fault}{remedy}")
    lengths = np.array([len(text) for text in strings])
    if lengths.min() < longest and not any(re.match(r"0\d", text) for text in strings):
        short = next((at for at, text in enumerate(strings) if len(text) < longest and text.isdigit()), None)
        if short is not None:
            raise InputError(
                f"{where(short)}: {strings[short]} has {lengths[short]} occasions where others have {longest}. "
                f"It seems that a spreadsheet has eaten the leading zeros. {remedy}"
            )
    usual = np.bincount(lengths[index]).argmax()
    for odd in np.flatnonzero(lengths != usual)[:1]:
        raise InputError(
            f"{where(int(odd))}: {values[odd][:40]!r} has {lengths[odd]} occasions, but most rows have {usual}. "
            "Give every history one code for each occasion, with its leading zeros."
        )
    check_occasions(len(table), longest)
    return np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(strings), -1)[index]


def settle_letters(symbols: np.ndarray, table: Table, both: str | None) -> tuple[np.ndarray, list[str]]:
    """Symbols to codes, with a notice of how B was read."""
    letters = symbols > TOGETHER
    if not letters.any():
        return symbols, []
    digits = (symbols > 0) & ~letters
    if digits.any():
        row, occasion = np.argwhere(min(letters, digits, key=np.count_nonzero))[0]
        raise InputError(
            f"{table.place(row)}, occasion {occasion + 1}: the file mixes the codes 1-4 with the letters L, R, "
            f"B and S. Use one kind throughout.{_POOL}"
        )
    code, notices = meaning_of_b(bool((symbols == _BOTH).any()), bool((symbols == _SIMULTANEOUS).any()), both)
    return np.where(symbols == _BOTH, code, symbols - 10 * letters).astype(np.int8), notices


def meaning_of_b(has_b: bool, has_s: bool, both: str | None) -> tuple[int, list[str]]:
    apart = has_s if both is None else both == "apart"
    if not has_b:
        return APART, ["S was read as both sides at once (code 4)."] * has_s
    if apart:
        notice = "B was read as both sides seen apart (code 3)" + ", and S as both at once (code 4)" * has_s
        return APART, [f"{notice}."]
    remedy = " If it means both sides seen apart, set both to 'apart' (--both apart)." * (both is None)
    return TOGETHER, [f"B was read as both sides at once (code 4).{remedy}"]


def side_of(label: str) -> str:
    """What a label such as "Left Dorsal" stands for: L, R, B, S, 3 or 4; or "" for another view."""
    words = set(re.findall(r"[a-z]+", label.lower()))
    if "both" in words or {"left", "right"} <= words:
        return "B"
    return "L" if "left" in words else "R" if "right" in words else _SIDES.get(key(label), "")
