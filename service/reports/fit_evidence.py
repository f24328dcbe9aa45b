"""The evidence for fitted counts, states, dependence, rates and spreads."""

import calendar

from matplotlib.axes import Axes

from models.diagnostics import (
    Diagnostics,
    FrequencyDiagnostics,
    RankCorrelation,
    RatesDiagnostics,
    StateDiagnostics,
    StatisticalTest,
    TailDependencePoint,
)
from pricing_core.common.wording import count, given_percent
from service.reports.charts import BLUE, GREY, ORANGE, PALE, banded_line, chart, whole_ticks
from service.reports.formats import label, number, percent, with_error
from service.reports.page import Section, Table, build_table

_TESTS = {
    "kolmogorov_smirnov": "Kolmogorov-Smirnov",
    "anderson_darling": "Anderson-Darling",
    "chi_square": "Chi-square",
    "ljung_box": "Ljung-Box",
    "fisher_exact": "Fisher's exact test, against the year's number of events",
    "poisson_counts": "Kolmogorov-Smirnov, on the yearly counts",
    "cramer_von_mises": "Cramér-von Mises",
    "jarque_bera": "Jarque-Bera",
    "augmented_dickey_fuller": "Augmented Dickey-Fuller",
}


def other_evidence(diagnostics: Diagnostics) -> list[Section]:
    """A section for each kind of diagnostic that a fit has, other than those of severities."""
    sections = [
        _states_section(diagnostics.states),
        _correlations_section(diagnostics.rank_correlations),
    ]
    if diagnostics.frequency:
        sections.append(_frequency_section(diagnostics.frequency))
    if diagnostics.tail_dependence:
        sections.append(_tail_dependence_section(diagnostics.tail_dependence))
    if diagnostics.deals:
        sections.append(_spreads_section(diagnostics))
    return [*sections, *map(_rates_section, diagnostics.rates)]


def tests_table(title: str, tests: list[tuple[str, StatisticalTest]]) -> Table:
    """A table of statistical tests, each paired with the part of the model that it tests, or ""."""

    def name(row: tuple[str, StatisticalTest]) -> str:
        part, test = row
        return (f"{part}: " if part else "") + _TESTS.get(test.name, label(test.name))

    note = "A small p-value speaks against the model."
    names = {test.name for _, test in tests}
    if names & {"kolmogorov_smirnov", "anderson_darling"}:
        note += (
            " Kolmogorov-Smirnov and Anderson-Darling take the parameters as known, and so are"
            " too kind."
        )
    if "augmented_dickey_fuller" in names:
        note += " For Dickey-Fuller it speaks for stationarity."
    columns = {
        "Test": name,
        "Statistic": lambda row: number(row[1].statistic),
        "p-value": lambda row: _p_value(row[1].p_value),
    }
    return build_table(title, tests, columns, note)


def _p_value(p: float) -> str:
    return "under 0.001" if p < 0.001 else f"{p:.3f}"


def _frequency_section(evidence: FrequencyDiagnostics) -> Section:
    def years(axes: Axes) -> None:
        x = [row.year for row in evidence.years]
        edges = [year - 0.5 for year in x] + [x[-1] + 0.5]
        axes.stairs(
            [row.events for row in evidence.years], edges, fill=True, color=PALE, label="Observed"
        )
        axes.plot(x, [row.fitted for row in evidence.years], color=ORANGE, label="Fitted")
        whole_ticks(axes, x)
        axes.margins(y=0.3)

    def months(axes: Axes) -> None:
        x = [row.month for row in evidence.months]
        axes.bar(x, [row.events for row in evidence.months], color=PALE, label="Observed")
        steady = [row.expected_without_season for row in evidence.months]
        axes.plot(x, steady, color=ORANGE, label="With no season")
        axes.set_xticks(x, [calendar.month_abbr[month][0] for month in x])
        axes.margins(y=0.3)

    def correlations(axes: Axes) -> None:
        rows = evidence.autocorrelations
        lags = [row.lag for row in rows]
        limit = 1.96 * rows[0].std_error
        axes.axhspan(-limit, limit, color=GREY, alpha=0.15, linewidth=0)
        axes.bar([x - 0.2 for x in lags], [row.acf for row in rows], 0.4, color=BLUE, label="ACF")
        axes.bar([x + 0.2 for x in lags], [r.pacf for r in rows], 0.4, color=ORANGE, label="PACF")
        whole_ticks(axes, lags)
        axes.margins(y=0.3)

    charts = [chart("Events each year", "Year", "Events", years)] if evidence.years else []
    charts += [chart("Events by month", "Month", "Events", months)] if evidence.months else []
    if evidence.autocorrelations:
        note = "If the years are independent, 95% lie in the band."
        charts.append(chart("Autocorrelation", "Lag, in years", "Correlation", correlations, note))
    record = f"{count(evidence.events, 'event')} in {number(evidence.observed_years)} years"
    tests = tests_table("Tests of a steady Poisson rate", [("", test) for test in evidence.tests])
    return Section("The number of events", "", [("Record", record)], charts, [tests])


def _states_section(states: list[StateDiagnostics]) -> Section:
    table = build_table(
        "",
        states,
        {
            "State": lambda state: state.name,
            "Events": lambda state: number(state.events, 2),
            "Mean wait, years": lambda state: (
                "absorbing" if state.mean_wait is None else number(state.mean_wait)
            ),
            "Probability that the record ends in it": lambda state: (
                f"{state.final_probability:.1%}"
            ),
        },
    )
    return Section("The states", tables=[table])


def _correlations_section(pairs: list[RankCorrelation]) -> Section:
    table = build_table(
        "",
        pairs,
        {
            "Indicators": lambda pair: f"{pair.first} and {pair.second}",
            "Kendall's τ": lambda pair: with_error(pair.kendall, pair.kendall_std_error),
            "Fitted τ": lambda pair: f"{pair.fitted_kendall:.3f}",
            "Spearman's ρ": lambda pair: f"{pair.spearman:.3f}",
            "Fitted ρ": lambda pair: f"{pair.fitted_spearman:.3f}",
        },
    )
    return Section("Dependence between the indicators", tables=[table])


def _tail_dependence_section(points: list[TailDependencePoint]) -> Section:
    levels = [point.quantile for point in points]

    def chi(axes: Axes) -> None:
        banded_line(axes, levels, [p.chi for p in points], [p.chi_std_error for p in points])
        axes.set_ylim(min(0, *(point.chi for point in points)) - 0.05, 1.05)

    def hit_rates(axes: Axes) -> None:
        axes.plot(levels, [point.hit_rate for point in points], "o-", color=BLUE, label="Observed")
        axes.plot(levels, [1 - level for level in levels], "--", color=GREY, label="If independent")
        axes.set_ylim(0, 1.05)

    table = build_table(
        "",
        points,
        {
            "Quantile": lambda point: given_percent(round(point.quantile, 4)),
            "χ": lambda point: with_error(point.chi, point.chi_std_error),
            "Hit rate": lambda point: percent(point.hit_rate),
            "Tail quotient": lambda point: f"{point.tail_quotient:.3f}",
            "p-value of independence": lambda point: _p_value(point.tail_quotient_p_value),
        },
    )
    charts = [
        chart("Tail dependence", "Quantile %", "χ", chi, "0 is independence; 1 is moving as one."),
        chart(
            "Hit rate",
            "Quantile %",
            "Share of large losses %",
            hit_rates,
            "How often a loss above the quantile has a trigger above it too.",
        ),
    ]
    return Section("How the trigger follows the loss", charts=charts, tables=[table])


def _rates_section(evidence: RatesDiagnostics) -> Section:
    times = [point.time for point in evidence.history]

    def history(axes: Axes) -> None:
        axes.plot(times, [point.rate for point in evidence.history], color=BLUE, linewidth=1.2)

    def residuals(axes: Axes) -> None:
        axes.axhspan(-1.96, 1.96, color=BLUE, alpha=0.12, linewidth=0)
        axes.plot(times, [point.residual for point in evidence.history], ".", color=BLUE)

    years = "Years since the first observation"
    half_life = f"{number(evidence.half_life, 3)} years" if evidence.half_life else "No reversion"
    note = "If the model holds, 95% lie in the band, in no pattern."
    return Section(
        f"The {evidence.component or 'short'} rate",
        facts=[("Half-life of a shock", half_life)],
        charts=[
            chart("History", years, "Rate %", history),
            chart("Residuals", years, "Standard deviations", residuals, note),
        ],
        tables=[tests_table("Tests of the residuals", [("", test) for test in evidence.tests])],
    )


def _spreads_section(diagnostics: Diagnostics) -> Section:
    def draw(axes: Axes) -> None:
        losses = [deal.expected_loss for deal in diagnostics.deals]
        axes.plot(losses, [d.spread for d in diagnostics.deals], "o", color=PALE, label="Market")
        axes.plot(losses, [d.fitted for d in diagnostics.deals], ".", color=ORANGE, label="Fitted")

    table = build_table(
        "Model less market",
        diagnostics.spread_errors,
        {
            "Model": lambda row: (
                f"{label(row.model)}, {'refitted' if row.refitted else 'defaults'}"
            ),
            "Root mean square error": lambda row: percent(row.root_mean_square_error),
            "Median relative error": lambda row: percent(row.median_relative_error),
            "Typical miss": lambda row: percent(row.median_absolute_relative_error),
        },
    )
    deals = chart("Spread against expected loss", "Expected loss %", "Spread %", draw, wide=True)
    return Section("The deals", charts=[deals], tables=[table])
