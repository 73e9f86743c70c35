"""Names that R allows in a formula and Python's parser does not: `wing len`, class, body.mass."""

import keyword
import re
from collections.abc import Mapping

CLASSES = "h2"  # the term of two classes. In backquotes it is a covariate.
_NAME = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`|(?<![\w.%])([^\W\d][\w.]*)(?![\w.]|\s*\()""")
_HIDDEN = re.compile(r"_x([0-9a-f]+)x_")


def hide_names(text: str) -> str:
    """Each such name becomes a plain one that spells it in hexadecimal."""

    def hidden(found: re.Match[str]) -> str:
        name = found[2] or found[3]
        return found[1] or (name if _is_plain(name) and found[2] != CLASSES else f"_x{name.encode().hex()}x_")

    return _NAME.sub(hidden, text)


def show_names(text: str) -> str:
    return _HIDDEN.sub(lambda found: bytes.fromhex(found[1]).decode(), text)


def rename(text: str, names: Mapping[str, str]) -> str:
    """A formula with some of its variables under other names."""

    def renamed(found: re.Match[str]) -> str:
        name = found[2] or found[3]
        return f"`{names[name]}`" if name in names else found[0]

    return _NAME.sub(renamed, text)


def _is_plain(name: str) -> bool:
    reserved = keyword.iskeyword(name) and name not in ("True", "False")
    return name.isidentifier() and not reserved and not _HIDDEN.search(name)
