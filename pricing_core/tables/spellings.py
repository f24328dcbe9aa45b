"""Finds the labels that look like other spellings of a given one.

"Winter-Storm", "winter storms" and "Winter Strom" are all near "Winter Storm". Labels that differ
in a number, a sign or a short word are taken to be really different, as "Zone 1" is from "Zone 2",
"A+" from "A-" and "Class II" from "Class III".
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

# In a shorter word, one other letter is more likely another word, as with Iran and Iraq.
_SHORTEST_MISTYPED = 5
_SHORTEST_TRANSPOSED = 4
# A number, a sign that carries meaning, or a hyphen that stands for a minus.
_FIGURE = re.compile(r"\d+(?:\.\d+)?|[+<>=≤≥%$€£¥]|^-(?=\d)|-$")

_Words = tuple[str, ...]


def near_misses(wanted: Iterable[str], others: Iterable[str]) -> dict[str, str]:
    """Each of the `others` that is nearly one of the `wanted` labels, and the label it is near."""
    by_figures: dict[_Words, list[tuple[str, _Words]]] = defaultdict(list)
    for label in wanted:
        figures, words = _figures_and_words(label)
        by_figures[figures].append((label, words))
    found = {}
    for other in others:
        figures, words = _figures_and_words(other)
        for label, wanted_words in by_figures.get(figures, ()):
            if (figures or words) and _are_alike(words, wanted_words):
                found[other] = label
                break
    return found


def _figures_and_words(label: str) -> tuple[_Words, _Words]:
    """A label's numbers and signs, and its words without case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", label.strip())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).replace("&", " and ").casefold()
    figures = tuple(figure.lstrip("0") for figure in _FIGURE.findall(plain))
    return figures, tuple(re.findall(r"[^\W\d_]+", plain))


def _are_alike(first: _Words, second: _Words) -> bool:
    """Whether two labels' words differ only in spacing, order, plurals or slips of one letter."""
    if sorted(first) == sorted(second):
        return True
    if len(first) == len(second) and all(map(_is_same_word, first, second)):
        return True
    if "".join(first) == "".join(second):
        return True
    # A short word, such as the letter of a class, must not pass for a slip in a long one.
    has_short_word = any(len(word) < _SHORTEST_TRANSPOSED for word in first + second)
    is_respaced = len(first) != len(second) and not has_short_word
    return is_respaced and _is_same_word("".join(first), "".join(second))


def _is_same_word(first: str, second: str) -> bool:
    """Whether two words are equal, or one is the plural of the other or one slip away from it."""
    if first == second:
        return True
    if first[:1] != second[:1]:
        return False
    short, long = sorted((first, second), key=len)
    if len(short) >= 3 and long in (short + "s", short + "es", short[:-1] + "ies"):
        return True
    same = next((place for place, letter in enumerate(short) if letter != long[place]), len(short))
    short_rest = short[same:]
    long_rest = long[same:]
    if short_rest == long_rest[:2][::-1] + long_rest[2:]:
        return len(long) >= _SHORTEST_TRANSPOSED
    return len(long) >= _SHORTEST_MISTYPED and long_rest[1:] in (short_rest, short_rest[1:])
