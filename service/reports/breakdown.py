"""A bond's expected loss by risk year and by peril."""

from functools import partial

from matplotlib.axes import Axes

from models.results import PerilLoss, PricingResult, YearLoss
from service.reports.charts import BLUE, chart, whole_ticks
from service.reports.formats import with_error
from service.reports.page import Section, build_table

_MOST_PERILS = 12
_LONGEST_NAME = 20


def breakdown_section(result: PricingResult) -> Section:
    """The section, which is empty for one year of a single peril."""
    years = result.by_year if result.by_year and len(result.by_year) > 1 else []
    perils = result.by_peril or []
    charts = []
    if years:
        draw = partial(_draw_years, years)
        charts.append(chart("Loss by year", "Risk year", "Expected loss %", draw))
    if perils:
        note = f"The largest {_MOST_PERILS} are drawn." if len(perils) > _MOST_PERILS else ""
        draw = partial(_draw_perils, perils)
        charts.append(chart("Loss by peril", "Expected loss %", "", draw, note))
    by_year = build_table(
        "By risk year",
        years,
        {
            "Year": lambda each: str(each.year),
            "Expected loss": _expected_loss,
            "Chance of a write-down": _chance,
        },
        "The expected losses add up to the term's. The chances do not.",
    )
    by_peril = build_table(
        "By peril",
        perils,
        {"Peril": lambda each: each.name, "Expected loss": _expected_loss},
        "Each write-down is charged to the event that caused it.",
    )
    return Section("Where the losses come from", charts=charts, tables=[by_year, by_peril])


def _expected_loss(part: YearLoss | PerilLoss) -> str:
    return with_error(part.expected_loss, part.expected_loss_std_error, unit="%")


def _chance(year: YearLoss) -> str:
    if year.loss_probability is None:
        return "not computed"
    return with_error(year.loss_probability, year.loss_probability_std_error, unit="%")


def _draw_years(years: list[YearLoss], axes: Axes) -> None:
    numbers = [each.year for each in years]
    axes.bar(numbers, [each.expected_loss for each in years], 0.6, color=BLUE)
    whole_ticks(axes, numbers)


def _draw_perils(perils: list[PerilLoss], axes: Axes) -> None:
    shown = sorted(perils, key=lambda each: each.expected_loss)[-_MOST_PERILS:]
    axes.barh(range(len(shown)), [each.expected_loss for each in shown], 0.6, color=BLUE)
    names = [each.name for each in shown]
    labels = [name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…" for name in names]
    axes.set_yticks(range(len(shown)), labels)
