"""Reads the manual's pages, and compares the numbers that they print with the product's.

There are two rules, and every page under docs/ gets both.

1. Each `sh` or `python` block is run. The `output` blocks that follow it must be what it printed.
   There, `...` stands for any text within a line, or alone on a line for any number of lines. A
   number that was printed with all its digits may be shown rounded.

2. Each figure elsewhere must be accounted for in its own section, from one heading to the next.
   Either a command or an output of that section holds it, or a comment lists it:

       <!-- figures from one_bond: 6.92 10.75 -->   The function `one_bond` in figures.py gives
                                                    these, in this order.
       <!-- figures given: 1.24 64 -->              Nothing computes these. They are inputs, limits
                                                    or quotations.

   A figure is a number with a decimal point, a percent sign, or two or more significant digits.
   Numbers in `backticks` are literal input, and are left alone.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").glob("*.md"))]
WILDCARD = "..."
GIVEN = "given"

_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
_FIGURE_LIST = re.compile(r"<!-- figures (?:given|from (\w+)):(.*?)-->", re.DOTALL)
_NUMBER = r"[-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
# The digits in a name, such as UTF-16 or Philox4x32, are no number. "m" stands for millions.
_NUMBER_IN_PROSE = re.compile(rf"(?<![\w.])(?<![^\W\d]-){_NUMBER}(?:%|m\b)?")
_UNITS = {"%": Decimal("0.01"), "m": Decimal("1e6")}
# A double printed in full has more digits than this, and a figure rounded for print has fewer.
_MOST_ROUNDED_DIGITS = 10

_NO_FIGURES = re.compile(
    r"""
      <!--\ published\ -->.*?<!--\ end\ -->                          # tests/published.py writes it
    | `[^`\n]*` | \]\([^)]*\) | <img[^>]*>                           # code and addresses
    | https?://\S+ | \d+\.\d+\.\d+\.\d+
    | \b\d{4}-\d\d-\d\d\b                                            # dates
    | \b(?:20[12]|40[1459]|41[35]|42[29]|503)\b(?![.,]\d|%)          # HTTP statuses
    | \b(?:[Ee]quations?|Theorem|Table)\ [\d.]+(?:\ (?:and|to)\ \d+)?  # places in a paper
    | \b(?:Python|RFC|QuantLib)\ [\d.]+                              # versions
    | \b95%\ (?:confidence\ )?interval
    """,
    re.DOTALL | re.VERBOSE,
)


@dataclass
class Command:
    """A block of code, with the output that the page shows for it, if it shows any."""

    language: str
    code: str
    shown: str = ""


@dataclass(frozen=True)
class FigureList:
    """The figures that one comment lists. `source` is `GIVEN`, or a function of figures.py."""

    source: str
    figures: list[str]


def read(page: Path) -> str:
    return page.read_text(encoding="utf-8")


def commands(text: str) -> list[Command]:
    found = []
    for language, body in _BLOCK.findall(text):
        if language in ("sh", "python"):
            found.append(Command(language, body))
        elif language == "output":
            assert found, f"No command comes before this output:\n{body}"
            found[-1].shown += body
    return found


def figure_lists(text: str) -> list[FigureList]:
    comments = _FIGURE_LIST.findall(text)
    return [FigureList(source or GIVEN, figures.split()) for source, figures in comments]


def value_of(figure: str) -> Decimal:
    """A printed number's value. Its exponent is the place of the last printed digit."""
    digits = figure.rstrip("%m").replace(",", "").replace("−", "-")
    return Decimal(digits) * _UNITS.get(figure[-1], 1)


def rounds_to(value: float | Decimal, figure: str) -> bool:
    """Whether the value is this figure, to the digits printed."""
    printed = value_of(figure)
    last_place = Decimal(10) ** printed.as_tuple().exponent
    # The slack lets a value that lies half way, but for a double's last digits, round either way.
    return abs(Decimal(value) - printed) <= last_place * Decimal("0.500001")


def output_matches(shown: str, printed: str) -> bool:
    """Whether an output block is a true picture of what its command printed."""
    printed_lines = _lines(printed)
    # The numbers of printed lines that the shown lines so far can stand for.
    consumed = {0}
    for line in _lines(shown):
        if line == WILDCARD:
            consumed = set(range(min(consumed), len(printed_lines) + 1))
        else:
            consumed = {
                count + 1
                for count in consumed
                if count < len(printed_lines) and _line_matches(line, printed_lines[count])
            }
        if not consumed:
            return False
    return len(printed_lines) in consumed


def _lines(text: str) -> list[str]:
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def _line_matches(shown: str, printed: str) -> bool:
    pieces = re.split(f"({_NUMBER})", shown)
    words = [re.escape(piece).replace(re.escape(WILDCARD), ".*?") for piece in pieces[::2]]
    match = re.fullmatch(f"({_NUMBER})".join(words), printed)
    return match is not None and all(map(_number_matches, pieces[1::2], match.groups()))


def _number_matches(shown: str, printed: str) -> bool:
    value = value_of(printed)
    in_full = len(value.as_tuple().digits) > _MOST_ROUNDED_DIGITS
    return rounds_to(value, shown) if in_full else value == value_of(shown)


def figure_faults(text: str) -> list[str]:
    """A message for each figure that nothing accounts for, and for each list that is stale."""
    faults = []
    for section in _sections(text):
        heading = section.partition("\n")[0]
        numbers = _numbers_in_prose(section)
        listed = set()
        for figure_list in figure_lists(section):
            listed.update(figure_list.figures)
            if not _in_order(figure_list.figures, numbers):
                figures = " ".join(figure_list.figures)
                faults.append(f"{heading}: the text does not say {figures}, in that order")
        faults += [
            f"{heading}: nothing checks {number}"
            for number in dict.fromkeys(numbers)
            if _is_figure(number) and number not in listed and not _in_blocks(number, section)
        ]
    return faults


def _sections(text: str) -> list[str]:
    # A comment in a block of code also starts with "#".
    without_code = _BLOCK.sub(lambda block: " " * len(block[0]), text)
    starts = [heading.start() for heading in re.finditer(r"^#+ ", without_code, re.MULTILINE)]
    return [text[start:end] for start, end in zip([0, *starts], [*starts, None], strict=True)]


def _numbers_in_prose(section: str) -> list[str]:
    """Blocks that are neither run nor compared, such as `text` and `json`, count as prose."""
    checked = ("sh", "python", "output")
    prose = _BLOCK.sub(lambda block: "" if block[1] in checked else block[2], section)
    prose = _NO_FIGURES.sub(" ", prose)
    return _NUMBER_IN_PROSE.findall(_COMMENT.sub(" ", prose))


def _is_figure(number: str) -> bool:
    significant = re.sub(r"\D", "", number).strip("0")
    return len(significant) > 1 or any(mark in number for mark in ".%m")


def _in_order(figures: list[str], numbers: list[str]) -> bool:
    remaining = iter(numbers)
    return all(figure in remaining for figure in figures)


def _in_blocks(figure: str, section: str) -> bool:
    """Whether a command of the section holds this very number, or an output rounds to it."""
    for language, body in _BLOCK.findall(section):
        values = [value_of(number) for number in _NUMBER_IN_PROSE.findall(body)]
        if language in ("sh", "python") and value_of(figure) in values:
            return True
        if language == "output" and any(rounds_to(value, figure) for value in values):
            return True
    return False
