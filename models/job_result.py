"""What the result of every kind of job can do in a notebook."""

from typing import TYPE_CHECKING

from models.base import Schema

if TYPE_CHECKING:
    import polars as pl


class JobResult(Schema):
    """A result that shows itself in a notebook, and turns into data frames."""

    def to_frame(self, table: str | None = None) -> "pl.DataFrame":
        """One of the result's lists as a polars data frame, or else its main table.

        `table` is the list's dotted path, such as "loss_curve" or "diagnostics.frequency.years".
        "summary" gives one row with every figure that is in no list.
        """
        # Imported here, because that module knows every kind of result.
        from models.presentation.frames import to_frame

        return to_frame(self, table)

    def _repr_html_(self) -> str:
        from models.presentation.notebook import to_html

        return to_html(self)
