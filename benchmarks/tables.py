"""Reading a CSV against plain polars, and its time and memory as the file grows."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.memory import peak_megabytes
from benchmarks.timing import best_times
from models.tables import TableOptions
from pricing_core.tables.reading import read_table

ROOT = Path(__file__).parents[1]
EVENTS_PER_YEAR = 10


def synthetic_year_table(rows):
    """A Verisk-style table, in order of year and day."""
    rng = np.random.default_rng(0)
    return pl.DataFrame(
        {
            "YearID": rng.integers(1, rows // EVENTS_PER_YEAR + 1, rows),
            "EventID": rng.permutation(rows) + 1,
            "DayID": rng.integers(1, 366, rows),
            "GrossLoss": rng.lognormal(12, 2, rows).round(2),
        }
    ).sort("YearID", "DayID")


def against_polars(label, data, **settings):
    """Print the reader's time for a CSV beside that of polars, which is given `settings`."""
    ours, theirs = best_times(
        lambda: read_table(data, TableOptions()), lambda: pl.read_csv(data, **settings)
    )
    print(f"  {label:<34}{ours:6.3f} s, {ours / theirs:4.1f} times polars' {theirs:.3f} s")


def print_extra_megabytes(path):
    """Print how much reading a file raises the peak memory. Run this in a process of its own."""
    read_table(b"a,b\n1,2.5\n", TableOptions())
    data = Path(path).read_bytes()
    before = peak_megabytes()
    read_table(data, TableOptions())
    print(peak_megabytes() - before)


def extra_megabytes(data):
    """The memory that the reader needs for a file, measured in a new process."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        command = [sys.executable, "-m", "benchmarks.tables", file.name]
        return float(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)


def main():
    table = synthetic_year_table(1_000_000)
    small = table.write_csv().encode()
    history = table.select(
        Date=(pl.col("EventID") % 20_000).cast(pl.Date),
        Peril=pl.format("Peril {}", pl.col("DayID") % 7),
        Loss="GrossLoss",
    )
    print("Reading 1 million rows (against polars, which is told the format)")
    against_polars("year table", small)
    against_polars("dates, text and losses", history.write_csv().encode(), try_parse_dates=True)
    against_polars("Windows line ends", small.replace(b"\n", b"\r\n"))
    against_polars("every cell in quotes", table.write_csv(quote_style="always").encode())
    european = {"separator": ";", "decimal_comma": True}
    against_polars(
        "semicolons and decimal commas", table.write_csv(**european).encode(), **european
    )

    large = synthetic_year_table(5_000_000).write_csv().encode()
    times = best_times(
        *(lambda d=d: read_table(d, TableOptions()) for d in (small, large)), repeat=5
    )
    memory = [extra_megabytes(data) for data in (small, large)]
    print(f"From 1 to 5 million rows ({len(large) / len(small):.1f} times the bytes)")
    print(f"  time   {times[0]:.2f} to {times[1]:.2f} s, {times[1] / times[0]:.1f} times")
    print(f"  memory {memory[0]:.0f} to {memory[1]:.0f} MB, {memory[1] / memory[0]:.1f} times")


if __name__ == "__main__":
    if sys.argv[1:]:
        print_extra_megabytes(sys.argv[1])
    else:
        main()
