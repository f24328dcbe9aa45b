"""Tells amounts such as 25.00K and 2.5M from tenors, labels and measures that look like them."""

import re

import polars as pl

# The power of ten that each suffix stands for, in lower case. German and French ones are included.
POWERS = {
    suffix: power
    for power, suffixes in (
        (3, "k tsd thousand thousands"),
        (6, "m mm mn mln mil mill mio million millions millionen"),
        (9, "b bn bln bil billion billions md mds mrd milliard milliards milliarden"),
        (12, "t tn trn trillion trillions"),
    )
    for suffix in suffixes.split()
}
SUFFIX = rf"(?i:{'|'.join(POWERS)})"

# Words in a header that say what its column holds.
_AMOUNT = re.compile(
    r"loss|damage|dmg|cost|amount|claim|paid|payout|incurred|exposure|insured|premium|limit"
    r"|attach|exhaust|deductible|notional|principal|schaden|[$€£¥]"
    r"|\b(?:gross|ceded|retained|property|crops|tiv|aal|usd|eur|gbp)\b"
)
_AMOUNT_OR_MEASURE = re.compile(r"\b(?:value|size|net|total)\b")
_LABEL = re.compile(
    r"\b(?:id|code|key|ref|no|name|label|type|class|category|cat|grade|tranche|series|zone|block"
    r"|tenors?|term|maturity|horizon|period|duration)\b"
)
_MEASURE = re.compile(
    r"height|depth|elev|surge|wave|level|dist|length|rain|precip|snow|hail|temp|wind|magnitude"
)
# A header or a unit such as "Loss ($m)", "USD millions" or "£'000".
_STATED_SCALE = re.compile(
    r"(?:[$€£¥]|usd|eur|gbp|jpy|chf)[ _]?(?:[kmb]|mm)(?![a-z])|(?<![a-z])[kmb] ?(?:[$€£¥]|usd|eur)"
    r"|(?<![a-z])(?:mn|bn|mio|mrd|tsd)(?![a-z])|thousand|[mb]illion|(?<![\d,.])0{3}(?!\d)",
    re.IGNORECASE,
)


def states_scale(text: str) -> bool:
    """Whether a header or a unit says that its numbers are in thousands, millions or billions."""
    return _STATED_SCALE.search(text) is not None


def are_amounts(cells: pl.Series, parts: pl.DataFrame, header: str) -> bool:
    """Whether the suffixes in a column stand for thousands, millions and so on.

    `parts` has each cell's `digits` and `suffix`, blank where it has none. The header decides if it
    can. Otherwise the cells must show it: 3M alone may be a tenor, 2B a class, and 1.5m a height.
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()
    if _AMOUNT.search(words):
        return not _LABEL.fullmatch(words.split()[-1])
    if _LABEL.search(words):
        return False
    suffixed = parts.filter(pl.col("suffix").is_not_null())
    # Such as the 1Y among tenors, or the 2A among classes.
    others = cells.filter(parts["digits"].is_null()).str.contains(r"^[0-9.,]+ ?[A-Za-z]+$").sum()
    if 10 * others > suffixed.height:
        return False
    written = set(suffixed["suffix"].unique())
    suffixes = {suffix.lower() for suffix in written}
    if suffixes == {"m"} and _AMOUNT_OR_MEASURE.search(words) and not _MEASURE.search(words):
        return True
    if written <= {"m", "mm", "t"}:
        return False
    if len(suffixes) > 1 or not suffixes <= {"k", "m", "b", "t"}:
        return True
    if _MEASURE.search(words):
        return False
    has_decimals = suffixed["digits"].str.contains("[.,]").any()
    has_long_numbers = (parts["digits"].str.len_bytes() > 2).any() and not _are_months(parts)
    return suffixes == {"k"} or has_decimals or has_long_numbers


def _are_months(parts: pl.DataFrame) -> bool:
    """Whether every number could be a tenor in months, as in 1M, 6M and 120M."""
    months = parts["digits"].cast(pl.Int64, strict=False)
    is_tenor = (months <= 12) | (months % 3 == 0)
    return bool((is_tenor & parts["suffix"].eq_missing("M")).all())
