"""What to know before relying on a portfolio's figures. Each warning names whom it is about."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from models.base import Notice
from models.portfolio import Holding, PortfolioRequest
from pricing_core.analyses.portfolios.holdings import HeldBond
from pricing_core.analyses.portfolios.risks import Book, HeldRisk
from pricing_core.analyses.portfolios.year_catalogues import YearTablesPart
from pricing_core.analyses.portfolios.year_losses import YearRuns
from pricing_core.common.confidence import FEW_HITS
from pricing_core.common.wording import count, given_percent, several
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import SAME_TIME, Timeline
from pricing_core.risk.multi_indicator import mid_year_warnings
from pricing_core.valuation.input_warnings import NO_SEASON, percent_warnings

# So many different warnings with one code are given in full.
_MOST_OF_A_KIND = 5


def request_warnings(request: PortfolioRequest, book: Book, runs: YearRuns) -> list[Notice]:
    """The warnings that follow from the request and its tables."""
    of_risks = [(risk.name, each) for risk in book.risks for each in _risk_warnings(risk)]
    of_holdings = []
    for risk in book.risks:
        known = [part.limits for part in risk.parts if part.limits]
        limits = EventLimits.of_several(known) if known else None
        for number, bond in risk.holdings.items():
            holding = request.holdings[number]
            found = [*_holding_warnings(holding, bond, risk, limits)]
            found += percent_warnings("A spread", book.spreads[number] or 0.0)
            of_holdings += [(holding.name, each) for each in found]
    return [
        *_grouped("Risk", of_risks),
        *_grouped("Holding", of_holdings),
        *_catalogue_warnings(book),
        *_tail_warnings(request, runs),
        *_currency_warnings(request),
    ]


def never_hit_warnings(names: Iterable[str], runs: YearRuns) -> list[Notice]:
    """The warning about the holdings that are on risk, and yet lose nothing in any year."""
    years = f"the catalogue's {runs.catalogue.count:,}" if runs.catalogue else f"{runs.count:,}"
    detail = (
        f"No loss in any of {years} years, so an optimiser takes it for riskless. Check the "
        "trigger's levels and their unit, or use more years."
    )
    return _grouped("Holding", [(name, Notice(code="no_hits", detail=detail)) for name in names])


def _currency_warnings(request: PortfolioRequest) -> Iterator[Notice]:
    if len(request.currencies) > 1:
        yield Notice(
            code="mixed_currencies",
            detail=f"The bonds are in {several(request.currencies, repr)}, and nothing is "
            "converted. Check that every `amount` is in one unit.",
        )


def _part_warnings(risk: HeldRisk) -> list[Notice]:
    return [warning for part in risk.parts for warning in part.warnings]


def _risk_warnings(risk: HeldRisk) -> Iterator[Notice]:
    if not risk.write_downs:  # Those of a hazard catalogue depend on each holding's zones.
        yield from _part_warnings(risk)
    undated = [p for p in risk.parts if isinstance(p, YearTablesPart) and p.draws_times]
    if any(part.catalogue.has_dates for part in undated):
        yield Notice(
            code="dates_missing_in_catalogue",
            detail="Its table has no dates, though another of its catalogue has. Its events were "
            "given random times, which do not match those dates. Add the dates to every table.",
        )
    if not risk.holdings:
        yield Notice(code="risk_not_held", detail="No holding names it, so it changes nothing.")
    if risk.ages_differ:
        yield Notice(
            code="model_counted_from_date",
            detail="Its model counts time from a bond's issue or the start of its risk, but its "
            "holdings differ in those. Time was counted from the start of the portfolio's year.",
        )


def _holding_warnings(
    holding: Holding, bond: HeldBond, risk: HeldRisk, limits: EventLimits | None
) -> Iterator[Notice]:
    contract = bond.whole_contract
    yield from contract.warnings
    if contract.wiped_out:
        yield Notice(
            code="wiped_out",
            detail="Past events have written off all the principal, so it can lose nothing more "
            "and earns no spread. If that is a surprise, check their losses and their unit.",
        )
        return
    if risk.write_downs:
        yield from risk.write_downs.warnings(_part_warnings(risk))
    yield from contract.trigger.warnings(contract.state, contract.calendar)
    if limits and limits.most_events(1) and bond.on_risk:
        yield from _reach_warnings(bond, limits)
    if not bond.on_risk_all_year:
        yield Notice(
            code="on_risk_for_part_year",
            detail=f"On risk for {'only part' if bond.on_risk else 'none'} of the year. A whole "
            "year's spread is counted all the same, so scale `spread` down if that is too much.",
        )
        tables = risk.model.event_tables
        if bond.on_risk and not all(table.monthly_weights for table in tables):
            yield NO_SEASON
    if risk.model.traits.indicators and contract.calendar.start < -SAME_TIME:
        yield from mid_year_warnings(Timeline.covering(contract.calendar, [1.0]))
    if contract.default_risk:
        yield Notice(
            code="issuer_default_left_out",
            detail="Only catastrophes count as losses here, so `issuer_default` is left out.",
        )
    if holding.spread is None and holding.valuation and holding.valuation.market_price:
        yield Notice(
            code="market_price_not_used",
            detail="`market_price` does not set the spread. Give `spread`, such as the "
            "`discount_margin` that a pricing finds from that price.",
        )


def _reach_warnings(bond: HeldBond, limits: EventLimits) -> Iterator[Notice]:
    """The trigger's warnings about its levels, over the bond's whole term as for a price."""
    contract = bond.whole_contract
    return contract.trigger.reach_warnings(limits, contract.state, len(contract.years_on_risk))


def _catalogue_warnings(book: Book) -> Iterator[Notice]:
    """Warnings that tables which may share their events are taken as independent."""
    labels = defaultdict(list)
    unlabelled = defaultdict(list)
    for label, use in book.catalogues.items():
        for table_id in sorted(use.table_ids):
            labels[table_id].append(label)
        if not use.stated:
            unlabelled[use.table_type].append(next(iter(use.perils)).name)
        if len(use.table_ids) > 1:
            yield from _numbering_warnings(label, next(iter(use.perils)))
    for table_id, own in labels.items():
        if len(own) > 1 and table_id in own and not book.catalogues[table_id].stated:
            yield Notice(
                code="table_in_two_catalogues",
                detail=f"Table {table_id!r} has a `catalogue` in some places and none in others, "
                "so those are drawn independently. Give it the same label everywhere.",
            )
    for names in unlabelled.values():
        if len(names) > 1:
            yield Notice(
                code="tables_taken_as_independent",
                detail=f"The tables of risks {several(names, repr, most=5)} have no `catalogue`, "
                "so they are drawn independently. If they come from one catalogue, that "
                "understates the tail: give them one label. If not, give each its own.",
            )


def _numbering_warnings(label: str, risk: HeldRisk) -> Iterator[Notice]:
    """A warning if the tables of one of a risk's catalogues may number their years differently."""
    for part in risk.parts:
        if isinstance(part, YearTablesPart) and part.catalogue.label == label:
            first, last = part.catalogue.years.period_ids[[0, -1]].tolist()
            if last - first >= part.catalogue.years.periods.count:
                yield Notice(
                    code="years_numbered_apart",
                    detail=f"The tables of catalogue {label!r} number their years from {first} to "
                    f"{last}, which is more years than they cover. They share a year only where "
                    "its number is the same, so number them alike.",
                )


def _tail_warnings(request: PortfolioRequest, runs: YearRuns) -> Iterator[Notice]:
    level = max([*request.confidence_levels, request.optimise.level if request.optimise else 0])
    years = (1 - level) * (runs.catalogue.count if runs.catalogue else runs.count)
    if years < FEW_HITS * (1 - 1e-9):
        cure = "its figures and their errors are rough. Use more `paths`."
        if runs.catalogue:
            cure = "another catalogue from the same model could give quite another tail."
        yield Notice(
            code="few_tail_years",
            detail=f"The tail beyond {given_percent(level)} rests on only "
            f"{count(float(f'{years:.2g}'), 'year')}, so {cure}",
        )


def _grouped(noun: str, found: Iterable[tuple[str, Notice]]) -> list[Notice]:
    """Each different warning once, after the names of those that have it."""
    by_code: dict[str, dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for name, notice in found:
        by_code[notice.code][notice.detail][name] = None
    notices = []
    for code, by_detail in by_code.items():
        entries = [(list(names), detail) for detail, names in by_detail.items()]
        rest = [name for names, _ in entries[_MOST_OF_A_KIND:] for name in names]
        entries[_MOST_OF_A_KIND:] = [(rest, "Likewise.")] if rest else []
        for names, detail in entries:
            whom = f"{noun}{'s' * (len(names) > 1)} {several(names, repr, most=8)}"
            notices.append(Notice(code=code, detail=f"{whom}: {detail}"))
    return notices
