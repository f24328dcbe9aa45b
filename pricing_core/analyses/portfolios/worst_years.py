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
    if not rows:
        return
    losses = fractions[rows].toarray() * book.amounts
    years = loss.years.numbers[rows].tolist()
    draws = [YearDraws(runs.seed, MAIN, y - y % YEARS_AT_ONCE, YEARS_AT_ONCE) for y in years]
    found: list[dict[str, list[tuple[str, TableEvents]]]] = [defaultdict(list) for _ in rows]
    # Risk by risk, so that a table which has left the cache is read again only once.
    for risk in book.risks:
        checkpoint()
        for rank in losses[:, list(risk.holdings)].any(axis=1).nonzero()[0].tolist():
            for events in _table_events(risk, runs, years[rank], draws[rank]):
                found[rank][events.catalogue].append((risk.name, events))
    for row, own, by_catalogue in zip(rows, losses, found, strict=True):
        hit = np.argsort(-own, kind="stable")[: np.count_nonzero(own)].tolist()
        yield WorstYear(
            loss=loss.losses[row],
            probability=loss.years.probabilities[row],
            holdings=[HoldingLoss(name=request.holdings[k].name, loss=own[k]) for k in hit],
            catalogues=list(map(_catalogue_year, by_catalogue.values())),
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


def _table_events(
    risk: HeldRisk, runs: YearRuns, year: int, draws: YearDraws
) -> Iterator[TableEvents]:
    """What each catalogue gave a risk in the year of this number, which is among those `draws`."""
    for part in risk.parts:
        if runs.catalogue and isinstance(part, YearTablesPart):
            found = part.events_of(year // runs.visits)
        else:
            found = part.table_events(draws, year - draws.first)
        if found and np.count_nonzero(found.losses):
            yield found


def _catalogue_year(found_by_risk: Sequence[tuple[str, TableEvents]]) -> CatalogueYear:
    """One catalogue's year. An event that several risks share is listed where it is largest."""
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
    _, first = found_by_risk[0]
    return CatalogueYear(
        catalogue=first.catalogue,
        year=first.year,
        sample=first.sample,
        events=list(events.values()),
    )
