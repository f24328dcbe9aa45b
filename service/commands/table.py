"""`catbond table`."""

import json
from pathlib import Path
from typing import Any

from pricing_core.common.errors import InputError
from pricing_core.common.wording import count
from pricing_core.library.table_files import read_file
from service.commands.setup import fail
from service.commands.terminal import aligned, warning_lines


def show_table(path: Path, options: dict[str, Any], rows: int, *, as_json: bool) -> None:
    """Print a file's columns, its first rows, and what was assumed in reading it."""
    try:
        table = read_file(
            path, {name: value for name, value in options.items() if value is not None}
        )
    except InputError as error:
        flag = error.pointer.lstrip("/").partition("/")[0].replace("_", "-")
        fail(error.detail + f" The flag for that is `--{flag}`." * bool(flag))
    first_rows = table.frame.head(rows).rows()
    if as_json:
        described = {
            "rows": table.frame.height,
            "columns": [column.model_dump() for column in table.columns],
            "first_rows": first_rows,
            "warnings": [warning.model_dump() for warning in table.warnings],
        }
        print(json.dumps(described, indent=2, default=lambda date: date.isoformat()))
        return
    cells = [["" if cell is None else str(cell) for cell in row] for row in first_rows]
    names = [column.name for column in table.columns]
    types = [str(column.type) for column in table.columns]
    size = f"{count(table.frame.height, 'row')} and {count(len(table.columns), 'column')}"
    print("\n".join([size, "", *aligned([names, types, *cells]), *warning_lines(table.warnings)]))
