"""The charts of a bond's simulated lives."""

from collections.abc import Callable

from matplotlib.axes import Axes

from models.results import PathEvent, PricingResult, SamplePath
from pricing_core.calibration.sample import even_indices
from pricing_core.common.wording import count
from service.reports.charts import BLUE, ORANGE, chart
from service.reports.page import Section

# A chart has about so many points in all, which keeps the page small.
_MOST_POINTS = 6000


def sample_paths_section(result: PricingResult) -> Section:
    """The running loss and the principal on each sample path, where there are any."""
    title = "Sample paths"
    paths = result.sample_paths
    if not (paths and result.state and result.cash_flows):
        return Section(title)
    state = result.state
    maturity = result.cash_flows[-1].time

    def loses(path: SamplePath) -> bool:
        return path.principal < state.principal_outstanding

    def lines(first: float, figure: Callable[[PathEvent], float]) -> Callable[[Axes], None]:
        def draw(axes: Axes) -> None:
            for path in sorted(paths, key=loses):
                shown = even_indices(len(path.events), _MOST_POINTS // len(paths))
                events = [path.events[index] for index in shown]
                values = [first, *map(figure, events)]
                axes.step(
                    [0, *(event.time for event in events), maturity],
                    [*values, values[-1]],
                    where="post",
                    color=ORANGE if loses(path) else BLUE,
                    alpha=0.9 if loses(path) else max(0.25, len(paths) ** -0.3),
                    linewidth=1,
                )
            axes.set_xlim(0, maturity)

        return draw

    years = "Years from the valuation"
    principal = lines(state.principal_outstanding, lambda event: event.principal)
    charts = [chart("Principal", years, "Share of face value %", principal)]
    if any(event.running_loss is not None for path in paths for event in path.events):
        losses = lines(state.loss_to_date, lambda event: event.running_loss or 0.0)
        charts.insert(0, chart("Running loss", years, "Loss", losses))
    text = (
        f"{count(len(paths), 'simulated path')}, all equally likely, with no load for risk. Those "
        f"that lose principal, {sum(map(loses, paths))} here, are orange."
    )
    return Section(title, text, charts=charts)
