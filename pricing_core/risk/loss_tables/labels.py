"""What a column of labels means, judged by the words in its header and in its labels."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, Self

import numpy as np

from pricing_core.common.errors import InputError
from pricing_core.risk.loss_tables.event_rows import at_rows
from pricing_core.risk.loss_tables.layout import words
from pricing_core.risk.loss_tables.numbered_labels import as_labels, number_cells
from pricing_core.tables.columns import listing

if TYPE_CHECKING:
    import polars as pl


class Meaning(Enum):
    """What it means when one event has rows under two labels of a column."""

    PARTS = auto()  # They split one loss, as states or lines of business do.
    OCCURRENCES = auto()  # They are separate occurrences, as under two perils or two dates.
    PERSPECTIVES = auto()  # They measure one loss in two ways, such as gross and net.
    RUNS = auto()  # They are rival answers, such as those of two scenarios or two models.
    UNKNOWN = auto()


def _any_word(choices: str) -> re.Pattern[str]:
    """A pattern for any of these words or their plurals. An underscore is an optional space."""
    either = "|".join(choices.replace("_", "\\s?").split())
    return re.compile(rf"\b({either})(?:e?s)?(?: ?(?:id|code|name|type))?\b")


# Words in headers.
_PART_HEADER = _any_word(
    "state st province county counties country countries nation region subregion territory "
    "territories zone cresta area district city cities municipality prefecture island admin geo "
    r"geography zip postal postcode fips iso\d? location loc site building asset lob line business "
    "class segment sector industry coverage cover occupancy construction taxonomy account acc "
    "policy policies cedant cedent company companies entity subsidiary division department "
    "product book sub_peril component"
)
_CODED_PLACE_HEADER = _any_word(r"state st country countries nation territory iso\d?")
_OCCURRENCE_HEADER = _any_word("peril hazard model_code hour minute")
_PERSPECTIVE_HEADER = _any_word("perspective persp fin_persp gross_net sample_type")
_RUN_HEADER = _any_word(
    "view basis scenario run analysis anls version vendor rate_set event_set catalog catalogue "
    "climate currency ccy realization realisation rlz sample statistic stat measure metric "
    "quantile percentile ep_calc ep_type level resolution sensitivity"
)
DATE_HEADER = re.compile(
    r"(?:(?:occ|occurrence|event|loss) ?)?(?:year|month|day|date|time)(?: ?id)?"
)
# A column of numbers with such a header holds amounts, and no labels.
_AMOUNT_HEADER = re.compile(
    r"(?:loss|value|\b(?:mean|exp|exposure|tiv|amount|premium|limit|count|claims|rate|frequency"
    r"|weight|sd|sigma)\b|\bst(?:an)?d|\bsdev)"
    r"(?!.*(?:id|code|type|set|kind|class|category|basis|view|perspective)$)"
)

# Words in labels.
_PERSPECTIVE = _any_word(
    "gross net ground_up gul ceded retained insured economic analytical sampled"
)
_PERSPECTIVE_CODE = _any_word("gu gr rl rn rp rg rc cl fa qs ss wx gul il ri nt")
_RUN = _any_word(
    "mean median sd std stddev min max low high base baseline best stressed current future "
    r"long_term near_term historical stochastic warm_sst wsst rcp ssp p\d+ v\d+ rms air verisk "
    "kcc corelogic with without before after usd eur gbp jpy occupant resident injured"
)
_PERIL = _any_word(
    "hurricane typhoon cyclone windstorm wind storm earthquake quake flood wildfire fire hail "
    "tornado tsunami scs eq ws hu tc wf"
)
_PART = _any_word(
    "residential commercial industrial agricultural agriculture personal auto motor marine energy "
    "homeowner structural nonstructural structure building content business_interruption bi "
    "time_element north south east west"
)
_STATE = re.compile(
    "A[KLRZ]|C[AOT]|D[CE]|FL|GA|HI|I[ADLN]|K[SY]|LA|M[ADEINOST]|N[CDEHJMVY]|O[HKR]|P[AR]|RI|S[CD]"
    "|T[NX]|UT|V[AT]|W[AIVY]"
)

SAY_WHETHER_PARTS = (
    "give `combine_rows`: true if the rows are parts of one loss, which add, or false if they are "
    "separate occurrences."
)

# The words of only so many labels are read, the commonest first.
_MOST_READ = 500
# Text with no more distinct values than this is labels, even if no value recurs.
_FEW = 12
_SAMPLE_ROWS = 2000


@dataclass(frozen=True, eq=False)
class LabelColumn:
    """A column that sorts rows into kinds."""

    name: str
    labels: list[str]
    """The commonest labels. A blank is an empty label."""
    codes: np.ndarray
    """Each row's label as a number, which for the commonest is its place in `labels`."""
    meaning: Meaning

    def of_rows(self, keep: np.ndarray) -> Self:
        return replace(self, codes=self.codes[keep])

    def describe(self) -> str:
        """The column and some of its labels, for a message."""
        return f"column {self.name!r} ({listing(self.labels, most=6)})"

    def views_error(self) -> InputError:
        """The refusal of a table in which these labels are views of one loss."""
        return InputError(
            "/where",
            f"The same event recurs under the labels of {self.describe()}. They look like other "
            "views of one loss, which are never added, whatever `combine_rows` says. Choose one "
            "with `where`.",
        )


def names_a_part(label: str) -> bool:
    """Whether a label is a familiar part of a loss, such as a US state or a line of business."""
    return bool(_STATE.fullmatch(label) or _PART.search(words(label)))


def label_columns(
    frame: "pl.DataFrame",
    names: Collection[str],
    rows: np.ndarray,
    parts: Collection[str | None] = (),
) -> Iterator[LabelColumn]:
    """Those of the named columns that hold labels, and more than one, in these rows.

    The rows are in increasing order. The labels of the columns named in `parts` are parts of a
    loss, unless they say otherwise.
    """
    for name in names:
        cells = frame.get_column(name).alias("label")
        header = words(name)
        is_number = cells.dtype.is_numeric()
        if cells.dtype.is_nested() or (is_number and _AMOUNT_HEADER.search(header)):
            continue
        cells = at_rows(cells, rows)
        meaning = _meaning(header, [])
        if meaning is Meaning.UNKNOWN and cells.dtype.is_temporal():
            meaning = Meaning.OCCURRENCES
        # Unless the header vouches for them, values that seldom recur are readings or remarks.
        vouched = meaning is not Meaning.UNKNOWN or header.endswith(("type", "code"))
        vouched = name in parts or (vouched and not cells.dtype.is_float())
        sample = cells.head(_SAMPLE_ROWS)
        if not vouched and sample.n_unique() > max(sample.len() / 2, 0 if is_number else _FEW):
            continue
        labels, codes = _by_frequency(cells)
        if len(labels) > 1:
            if not cells.dtype.is_temporal():
                meaning = _meaning(header, labels)
            if meaning is Meaning.UNKNOWN and name in parts:
                meaning = Meaning.PARTS
            yield LabelColumn(name, labels, codes, meaning)


def _by_frequency(cells: "pl.Series") -> tuple[list[str], np.ndarray]:
    """A column's commonest labels, from the commonest down, and each row's rank among them all."""
    import polars as pl

    distinct, places = number_cells(as_labels(cells))
    texts = distinct.fill_null("")
    tally = pl.DataFrame({"label": texts, "count": np.bincount(places, minlength=texts.len())})
    tally = tally.group_by("label").sum().sort("count", "label", descending=[True, False])
    ranks = texts.cast(pl.Enum(tally.get_column("label"))).to_physical().to_numpy()
    present = tally.filter(pl.col("count") > 0).get_column("label")
    return present.head(_MOST_READ).to_list(), ranks.take(places)


def _meaning(header: str, labels: list[str]) -> Meaning:
    """A column's meaning, from its header's words and its labels. Surer signs are tried first."""
    texts = [words(label).replace("net worth", "worth") for label in labels]
    perspectives = {found[1] for text in texts if (found := _PERSPECTIVE.search(text))}
    if _PERSPECTIVE_HEADER.search(header) or len(perspectives) > 1:
        return Meaning.PERSPECTIVES
    if any(map(_PERSPECTIVE.fullmatch, texts)):
        return Meaning.PERSPECTIVES
    # GU, GR and IL are also Guam, Greece and Illinois.
    if _all_match(_PERSPECTIVE_CODE, texts) and not _CODED_PLACE_HEADER.search(header):
        return Meaning.PERSPECTIVES
    if DATE_HEADER.fullmatch(header):
        return Meaning.OCCURRENCES
    if _OCCURRENCE_HEADER.search(header) and "sub" not in header:
        return Meaning.OCCURRENCES
    is_run = _RUN_HEADER.search(header) or sum(bool(_RUN.match(text)) for text in texts) > 1
    if _PART_HEADER.search(header):
        # `ClimateZone` and `PolicyView` could be either.
        is_unclear = _RUN_HEADER.search(header) or _all_match(_RUN, texts) or perspectives
        return Meaning.UNKNOWN if is_unclear else Meaning.PARTS
    perils = {tuple(_PERIL.findall(text)) for text in texts}
    if texts and all(perils) and len(perils) == len(texts):  # Each label names its own peril.
        return Meaning.OCCURRENCES
    if is_run or any(map(_RUN.fullmatch, texts)):
        return Meaning.RUNS
    return Meaning.PARTS if 2 * sum(map(names_a_part, labels)) > len(labels) else Meaning.UNKNOWN


def _all_match(pattern: re.Pattern[str], texts: list[str]) -> bool:
    return bool(texts) and all(map(pattern.fullmatch, texts))
