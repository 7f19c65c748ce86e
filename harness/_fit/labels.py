"""Whether a column of text is a category, and its labels."""

import re
import unicodedata
from collections import Counter

import numpy as np

from ..tables.layout import MISSING
from ..tables.names import plainly
from ..tables.words import Words

FEW_LABELS = 30
ROWS_A_LABEL = 5  # on average; with fewer, the text tells rows apart rather than sorts them
LONGEST, MOST_WORDS = 60, 8  # characters and words of a label

_EMPTY = (MISSING | {"nan"}) - {"none"}  # "none" is a fair label, as for rain
_REMARKS = re.compile(
    r"(?i)(^|[\W_])(notes?|comments?|remarks?|descriptions?|memo|bemerkung(en)?|kommentare?)($|[\W_])"
)
_MOMENT = re.compile(r"\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}|\d:\d\d")


def tidy_name(name: str) -> str:
    return " ".join("".join(each if each.isprintable() else " " for each in unicodedata.normalize("NFC", name)).split())


def coded(words: Words) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's index, or NaN if it is empty, and the labels in alphabetical order, each in its commonest spelling."""
    spellings, uses = list(map(tidy_name, words.spellings)), Counter[str]()
    for spelling, count in zip(spellings, np.bincount(words.codes, minlength=len(spellings)), strict=True):
        uses[spelling] += count
    keys = [plainly(spelling) for spelling in spellings]
    commonest = {plainly(spelling): spelling for spelling, count in reversed(uses.most_common()) if count}
    indices = {key: index for index, key in enumerate(sorted(commonest.keys() - _EMPTY))}
    return np.array([indices.get(key, np.nan) for key in keys])[words.codes], tuple(commonest[key] for key in indices)


def unlike_a_category(name: str, codes: np.ndarray, labels: tuple[str, ...]) -> str | None:
    if _REMARKS.search(name) or any(len(label) > LONGEST or len(label.split()) > MOST_WORDS for label in labels):
        return "it looks like notes"
    if all(map(_MOMENT.search, labels)):
        return "it looks like dates or times"
    if len(labels) > min(FEW_LABELS, len(codes) / ROWS_A_LABEL):
        return f"it holds {len(labels)} different texts, too many for a category"
    if empty := int(np.isnan(codes).sum()):
        return f"it holds text, and {empty:,} row(s) have none"
    return None
