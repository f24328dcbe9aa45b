"""Which return periods a result can honestly report."""

from models.base import Notice
from models.exceedance import ExceedanceRequest

USUAL = (2, 5, 10, 20, 25, 30, 50, 75, 100, 150, 200, 250, 500, 1000, 5000, 10_000)


def within_reach(
    request: ExceedanceRequest, longest: float, why: str, warnings: list[Notice]
) -> list[float]:
    """The distinct return periods up to `longest`, increasing. Warns of any asked for in vain."""
    wanted = sorted(map(float, set(request.return_periods or USUAL)))
    # Summed weights round, and a 1,000-year table must still reach 1,000 years.
    reached = [period for period in wanted if period <= longest * (1 + 1e-9)]
    if len(reached) < len(wanted) and (request.return_periods or not reached):
        detail = f"Return periods above {longest:,.10g} years were left out: {why}"
        warnings.append(Notice(code="return_periods_out_of_reach", detail=detail))
    return reached
