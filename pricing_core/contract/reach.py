"""Warnings that a trigger's levels do not suit the sizes of the events, for any trigger to use.

A `noun` here names the level, such as "tier", and a `measure` names what it is set against.
"""

from collections.abc import Iterator, Sequence

from models.base import Notice
from pricing_core.common.wording import given, several
from pricing_core.contract.ties import to_exceed
from pricing_core.events.limits import SizeRange

CANNOT_ATTACH = "cannot_attach"

# A slip between thousands and units moves a level by a factor of 1,000. That leaves it at least
# this far from the losses, even if it was meant to be well below the largest of them.
_UNIT_FACTOR = 100


def cannot_attach(reason: str) -> Notice:
    """The warning that no event can reduce the bond's payments, and why."""
    return Notice(code=CANNOT_ATTACH, detail=f"No event can cost this bond anything. {reason}")


def out_of_reach(noun: str, levels: Sequence[float], reason: str, harmless: bool) -> Notice:
    """The warning that these steps or tiers are never passed.

    If the bond is `harmless` without them, the warning says that it cannot lose.
    """
    detail = f"The {_name(noun, levels)} cannot be reached: {reason}."
    return cannot_attach(detail) if harmless else Notice(code="level_out_of_reach", detail=detail)


def beyond_one_event(noun: str, levels: Sequence[float], sizes: SizeRange) -> Notice:
    """The warning that only an unusual number of events can add up to these levels."""
    return Notice(
        code="level_beyond_one_event",
        detail=f"No event can reach the {_name(noun, levels)} by itself, since the severity has an "
        f"upper end at {given(sizes.most)}. It takes more events than usual. If one could be "
        "larger, the risk is understated.",
    )


def largest_size(sizes: SizeRange, level: float, measure: str = "loss") -> str:
    """Why no event exceeds this level, which is at or above the practical limit of the sizes."""
    if sizes.most <= to_exceed(level):
        return f"no event can have a {measure} above {given(sizes.most)}"
    return f"a {measure} above {given(sizes.practical_most)} has practically no chance"


def far_above(noun: str, level: float, sizes: SizeRange, measure: str = "loss") -> Iterator[Notice]:
    """A question about units, if the level dwarfs even a remote event."""
    if 0 < _UNIT_FACTOR * sizes.remote <= level:
        yield _units_notice(
            f"The {noun} at {given(level)} is {_times(level / sizes.remote)} "
            f"{given(sizes.remote)}, and the risk model seldom or never has a larger {measure}."
        )


def far_below(noun: str, level: float, large: float, measure: str = "loss") -> Iterator[Notice]:
    """A question about units, if the `large` size of one event in ten dwarfs the level."""
    if 0 < _UNIT_FACTOR * level < large:
        yield _units_notice(
            f"One event in ten has a {measure} of {given(large)} or more, which is "
            f"{_times(large / level)} the {noun} at {given(level)}."
        )


def always_exceeded(
    noun: str, levels: Sequence[float], sizes: SizeRange, measure: str = "loss"
) -> Iterator[Notice]:
    """A warning if the smallest event exceeds some of these increasing levels.

    Catching every event is plainly meant where the highest such level is 0 or the least size
    itself, or where all events have one size, and then there is no warning.
    """
    passed = [level for level in levels if level <= to_exceed(sizes.least)]
    if passed and 0 < to_exceed(passed[-1]) < sizes.least < sizes.most:
        yield Notice(
            code="level_always_exceeded",
            detail=f"Every event passes the {noun} at {given(passed[-1])}, since the risk model's "
            f"smallest {measure} is {given(sizes.least)}. If the model leaves out smaller events "
            "that would pass it too, the risk is understated.",
        )


def _name(noun: str, levels: Sequence[float]) -> str:
    return f"{noun}{'s' * (len(levels) > 1)} above {several(levels, given, '; ')}"


def _times(ratio: float) -> str:
    return f"about {given(float(f'{ratio:.2g}'))} times"


def _units_notice(finding: str) -> Notice:
    detail = f"{finding} Do the trigger and the risk model use the same unit?"
    return Notice(code="units_may_differ", detail=detail)
