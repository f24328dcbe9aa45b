"""From an event's subject loss to what counts against a layer: inuring covers, then event terms."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from typing import NamedTuple, Self

from models.base import Notice
from models.triggers import InuringCover, LayerTrigger, PerilTerms
from pricing_core.common.errors import InputError
from pricing_core.common.wording import given, given_percent, several
from pricing_core.contract.ties import TIE, to_exceed, to_reach


class EventTerms(NamedTuple):
    """What is done to each event's loss before it is set against a layer."""

    franchise: float = 0.0
    deductible: float = 0.0
    cap: float = math.inf

    def net_loss(self, loss: float) -> float:
        """Nothing under the franchise. Otherwise the excess over the deductible, up to the cap."""
        if loss < to_reach(self.franchise) or loss <= to_exceed(self.deductible):
            return 0.0
        return min(loss - self.deductible, self.cap)

    def replaced_by(self, own: PerilTerms) -> "EventTerms":
        """These terms, with each one that a peril states in its place."""
        stated = own.franchise, own.event_deductible, own.event_cap
        pairs = zip(self, stated, strict=True)
        return EventTerms(*(usual if new is None else float(new) for usual, new in pairs))

    def describe(self) -> list[str]:
        """A sentence for each term that applies."""
        sentences = []
        if self.franchise:
            sentences.append(f"Events under {given(self.franchise)} do not count.")
        if self.deductible:
            sentences.append(f"{given(self.deductible)} is deducted from each event.")
        if self.cap < math.inf:
            sentences.append(f"No event counts for more than {given(self.cap)}.")
        return sentences


class Cover(NamedTuple):
    """Reinsurance that pays before the bond. A limit that was left out is infinite."""

    attachment: float
    limit: float
    share: float
    annual_limit: float
    priority: int
    perils: tuple[str, ...]  # Empty if it covers all.

    @classmethod
    def from_schema(cls, schema: InuringCover) -> Self:
        return cls(
            schema.attachment,
            schema.limit or math.inf,
            schema.share,
            schema.annual_limit or math.inf,
            schema.priority,
            tuple(schema.perils or ()),
        )

    @property
    def top(self) -> float:
        """The loss beyond which the cover takes no more of one event."""
        return self.attachment + min(self.limit, self.annual_limit)

    def covers(self, peril: str) -> bool:
        return not self.perils or peril in self.perils

    def take(self, loss: float, used: float) -> float:
        """The part of a loss that falls to the cover, if it has `used` so much this risk year."""
        return max(min(loss - self.attachment, self.limit, self.annual_limit - used), 0.0)

    def describe(self) -> str:
        limit = given(self.limit) if self.limit < math.inf else "all"
        words = f"{given_percent(self.share)} of {limit} above {given(self.attachment)}"
        if self.annual_limit < math.inf:
            words += f", up to {given(self.annual_limit)} a year"
        if self.perils:
            words += f", for {several(self.perils, lambda name: f'“{name}”')}"
        return words


@dataclass(frozen=True)
class NetLossTerms:
    """A layer's inuring covers and event terms."""

    event_terms: EventTerms  # For any peril that has none of its own.
    covers: tuple[Cover, ...] = ()  # In the request's order.
    peril_terms: tuple[tuple[str, EventTerms], ...] = ()
    perils: tuple[str, ...] = ("",)  # The risk model's, by number. A lone peril has no name.

    @classmethod
    def from_schema(cls, schema: LayerTrigger) -> Self:
        cap = schema.event_cap or math.inf
        usual = EventTerms(float(schema.franchise), float(schema.event_deductible), cap)
        covers = tuple(map(Cover.from_schema, schema.inuring or ()))
        by_peril = tuple((own.name, usual.replaced_by(own)) for own in schema.perils or ())
        return cls(usual, covers, by_peril)

    def for_perils(self, perils: tuple[str, ...]) -> Self:
        """These terms on a risk model with such perils. Refuses any other peril's name."""
        for index, cover in enumerate(self.covers):
            for place, name in enumerate(cover.perils):
                peril_number(name, perils, f"/bond/trigger/inuring/{index}/perils/{place}")
        for index, (name, _) in enumerate(self.peril_terms):
            peril_number(name, perils, f"/bond/trigger/perils/{index}/name")
        return type(self)(self.event_terms, self.covers, self.peril_terms, perils or ("",))

    @property
    def depends_on_peril(self) -> bool:
        return bool(self.peril_terms) or any(cover.perils for cover in self.covers)

    @property
    def limited_covers(self) -> list[int]:
        """The numbers of the covers that have annual limits."""
        return [number for number, cover in enumerate(self.covers) if cover.annual_limit < math.inf]

    @property
    def erodes(self) -> bool:
        """Whether one event can change what a cover pays for the next."""
        return bool(self.limited_covers)

    @property
    def terms_by_peril(self) -> list[EventTerms]:
        own = dict(self.peril_terms)
        return [own.get(name, self.event_terms) for name in self.perils]

    @property
    def priorities(self) -> list[list[int]]:
        """The numbers of the covers that see the same loss, for each priority from the first."""
        ranked = sorted((cover.priority, number) for number, cover in enumerate(self.covers))
        return [[number for _, number in tied] for _, tied in groupby(ranked, lambda x: x[0])]

    def least_to_count(self, level: float) -> float:
        """No loss under this can count for more than `level`."""
        return min(max(each.franchise, each.deductible + level) for each in self.terms_by_peril)

    @property
    def least_to_erode(self) -> float:
        """No loss under this can use up any of a cover's annual limit."""
        return min((self.covers[k].attachment for k in self.limited_covers), default=math.inf)

    def net_loss(self, loss: float, peril: int, used: list[float]) -> float:
        """What an event counts for. What each cover takes of it is added to that cover's `used`."""
        for numbers in self.priorities:
            recovered = 0.0
            for number in numbers:
                cover = self.covers[number]
                if cover.covers(self.perils[peril]):
                    taken = cover.take(loss, used[number])
                    used[number] += taken
                    recovered += cover.share * taken
            # Shares that add up to 1 leave nothing, whatever their rounding.
            loss = loss - recovered if recovered < to_reach(loss) else 0.0
        return self.terms_by_peril[peril].net_loss(loss)

    def overlaps(self) -> Iterator[tuple[int, float]]:
        """Each priority and attachment just above which covers recover more than the whole loss."""
        for numbers in self.priorities:
            covers = [self.covers[number] for number in numbers]
            for level in sorted(cover.attachment for cover in covers):
                paying = [each for each in covers if each.attachment <= level < to_reach(each.top)]
                if any(_total_share(paying, peril) > 1 + TIE for peril in self.perils):
                    yield covers[0].priority, level

    def warnings(self) -> Iterator[Notice]:
        """A warning if covers of one priority recover more than all of some part of a loss."""
        for priority, level in islice(self.overlaps(), 1):
            yield Notice(
                code="covers_overlap",
                detail=f"Inuring covers of priority {priority} together recover more than all of "
                f"the loss just above {given(level)}. If one is meant to see the loss net of "
                "another, give it a larger `priority`, to pay later.",
            )

    def describe(self) -> list[str]:
        """The terms in sentences, for a report."""
        sentences = []
        for rank, numbers in enumerate(self.priorities):
            covers = several([self.covers[number] for number in numbers], Cover.describe, "; ")
            opening = "Of what is left, covers then pay" if rank else "Inuring covers first pay"
            sentences.append(f"{opening} {covers}.")
        sentences += self.event_terms.describe()
        for name, terms in self.peril_terms:
            own = " ".join(terms.describe()) or "Each event counts in full."
            sentences.append(f"For “{name}” instead: {own}")
        return sentences


def peril_number(name: str, perils: Sequence[str], pointer: str) -> int:
    """The place of a peril among a risk model's. Raises `InputError` if it is not there."""
    if name in perils:
        return perils.index(name)
    cure = "Leave the peril out, or use a `multi_peril` risk that has it."
    if perils:
        cure = f"Give one of {several(perils, repr)}."
    raise InputError(pointer, f"The risk model has no peril {name!r}. {cure}")


def _total_share(covers: list[Cover], peril: str) -> float:
    return sum(cover.share for cover in covers if cover.covers(peril))
