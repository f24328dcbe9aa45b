"""A portfolio's worst years, with the holdings that they hit and the tables' events behind them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from models.portfolio import CatalogueYear, HoldingLoss, PortfolioRequest, TableEvent, WorstYear
from pricing_core._numerics.block import MAIN
from pricing_core.analyses.portfolios.measures import PortfolioLoss
from pricing_core.analyses.portfolios.parts import YEARS_AT_ONCE, TableEvents, YearDraws
from pricing_core.analyses.portfolios.risks import Book, HeldRisk
from pricing_core.analyses.portfolios.year_catalogues import YearTablesPart
from pricing_core.analyses.portfolios.year_losses import YearRuns
from pricing_core.common.plan import Checkpoint

_MOST_EVENTS = 50


def worst_years(
    request: PortfolioRequest,
    book: Book,
    runs: YearRuns,
    loss: PortfolioLoss,
    fractions: sparse.csc_array,
    checkpoint: Checkpoint,
) -> Iterator[WorstYear]:
    """As many as the request asks for. A table year that is visited often is listed once."""
    rows = _worst_rows(loss, runs.visits, request.worst_years)
    risks = {risk.name: risk for risk in book.risks}
    for row, own in zip(rows, fractions[rows].toarray() if rows else (), strict=True):
        checkpoint()
        hit = [(request.holdings[k], own[k]) for k in own.nonzero()[0].tolist()]
        hit = [(holding, fraction) for holding, fraction in hit if holding.amount]
        losses = [HoldingLoss(name=each.name, loss=each.amount * share) for each, share in hit]
        hit_risks = [risks[name] for name in dict.fromkeys(holding.risk for holding, _ in hit)]
        yield WorstYear(
            loss=loss.losses[row],
            probability=loss.years.probabilities[row],
            holdings=sorted(losses, key=lambda each: -each.loss),
            catalogues=list(_catalogue_years(hit_risks, runs, int(loss.years.numbers[row]))),
        )


def _worst_rows(loss: PortfolioLoss, visits: int, count: int) -> list[int]:
    """The rows of the worst years, earlier years first among equals."""
    if not (count and loss.losses.size):
        return []
    most = min(count * visits, loss.losses.size)
    least = np.partition(loss.losses, -most)[-most]
    rows = np.flatnonzero((loss.losses >= least) & (loss.losses > 0))
    rows = rows[np.argsort(-loss.losses[rows], kind="stable")]
    _, firsts = np.unique(loss.years.numbers[rows] // visits, return_index=True)
    return rows[np.sort(firsts)[:count]].tolist()


def _catalogue_years(
    risks: Sequence[HeldRisk], runs: YearRuns, year: int
) -> Iterator[CatalogueYear]:
    """What each catalogue gave these risks in the year of this number."""
    draws = YearDraws(runs.seed, MAIN, year - year % YEARS_AT_ONCE, YEARS_AT_ONCE)
    by_catalogue: dict[str, list[tuple[str, TableEvents]]] = defaultdict(list)
    for risk in risks:
        for part in risk.parts:
            if runs.catalogue and isinstance(part, YearTablesPart):
                found = part.events_of(year // runs.visits)
            else:
                found = part.table_events(draws, year - draws.first)
            if found and np.count_nonzero(found.losses):
                by_catalogue[found.catalogue].append((risk.name, found))
    for label, found_by_risk in by_catalogue.items():
        _, first = found_by_risk[0]
        events = _largest_events(found_by_risk)
        yield CatalogueYear(catalogue=label, year=first.year, sample=first.sample, events=events)


def _largest_events(found_by_risk: Sequence[tuple[str, TableEvents]]) -> list[TableEvent]:
    """The largest events of several risks. One that they share is listed where it is largest."""
    # The same row of the same table is the same event, so only its largest loss needs an id.
    by_row: dict[tuple[object, int], tuple[float, str, TableEvents]] = {}
    for name, found in found_by_risk:
        for loss, row in zip(found.losses.tolist(), found.rows.tolist(), strict=True):
            key = found.tables, row
            if loss and (key not in by_row or by_row[key][0] < loss):
                by_row[key] = loss, name, found
    events: dict[object, TableEvent] = {}
    for key, (loss, name, found) in sorted(by_row.items(), key=lambda item: -item[1][0]):
        event_id, row = found.identify(key[1])
        if (event_id or key) not in events:
            events[event_id or key] = TableEvent(event_id=event_id, risk=name, row=row, loss=loss)
        if len(events) == _MOST_EVENTS:
            break
    return list(events.values())
