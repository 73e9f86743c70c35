"""Labels that differ only as one label may be typed in two ways."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.remarks import Remarks
from mmjax.errors import listing

_NEAR = 0.85  # male and female are 0.8 alike
_WAYS = "letter case, spacing, accents, punctuation or leading zeros"


def bare(label: str) -> str:
    """Between two digits a mark counts, as 1.11 is not 11.1."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    text = letters if letters.isascii() else "".join(x for x in letters if not unicodedata.combining(x))
    text = re.sub(r"(?<=\d)[\s._-]+(?=\d)", "|", text)
    return re.sub(r"(?<![\d|])0+(?=\d)|[\s._]+|(?<=\w)-(?=\w)", "", text)


def similar_sets(labels: Iterable[str]) -> list[list[str]]:
    """Each in the order in which its labels come."""
    found = defaultdict(list)
    for label in dict.fromkeys(labels):
        found[bare(label)].append(label)
    return [each for form, each in found.items() if len(each) > 1 and form]


def settle_similar(labels: Iterable[str], what: str, merge: bool, remarks: Remarks) -> dict[str, str]:
    """The labels to be replaced, each with the spelling that came first."""
    sets = similar_sets(labels)
    if sets and merge:
        remarks.note(f"These {what} were read as one: {_shown(sets)}.")
        return {label: each[0] for each in sets for label in each[1:]}
    if sets:
        remarks.doubt(
            "similar-labels",
            f"{kept_apart(sets, what)} To read each set as one, give merge_similar (--merge-similar).",
        )
    return {}


def kept_apart(sets: list[list[str]], what: str) -> str:
    return f"These {what} differ only in {_WAYS}, and were kept apart: {_shown(sets)}."


def _shown(sets: list[list[str]]) -> str:
    return listing((" and ".join(map(repr, map(str, each))) for each in sets), 20)


def spelt_alike(values: np.ndarray, name: str, remarks: Remarks) -> np.ndarray:
    """A column of text with one spelling for each set of similar labels."""
    index, labels = pd.factorize(values)
    merged = settle_similar(labels, f"values of {name}", True, remarks)
    whole = {bare(label): merged.get(label, label) for label in labels}
    for word in ("female", "male"):
        if word in whole and word[0] in whole:
            merged |= {label: whole[word] for label in labels if bare(label) == word[0]}
            remarks.note(f"These values of {name} were read as one: {whole[word[0]]!r} and {whole[word]!r}.")
    return np.array([*(merged.get(label, label) for label in labels), None], object)[index]


def doubt_slips(counts: Mapping[Any, int], name: str, remarks: Remarks) -> None:
    """A group of one or two whose label is nearly that of a larger one, as Femal or F? is."""
    words = {label: re.sub(r"[\W_]", "", label.casefold()) for label in counts if isinstance(label, str)}
    for rare, usual in itertools.permutations(list(words)[:30], 2):
        near = words[rare] == words[usual] or (
            words[rare].isalpha() and SequenceMatcher(None, words[rare], words[usual]).ratio() > _NEAR
        )
        if near and counts[rare] <= 2 < counts[usual] and bare(rare) != bare(usual):
            remarks.doubt(
                "similar-labels",
                f"{str(rare)!r} was read as a {name} of its own, but may be a slip for {str(usual)!r}. If so, correct "
                "it, or leave it blank for unknown.",
            )
