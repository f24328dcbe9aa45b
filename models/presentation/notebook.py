"""A result as a notebook shows it."""

from collections.abc import Iterable
from html import escape

from pydantic import BaseModel

from models.presentation.brief import brief
from models.presentation.overview import all_warnings


def to_html(result: BaseModel) -> str:
    """The key figures, the warnings and the start of the main table. All text is escaped."""
    figures, headers, rows, rows_left_out = brief(result)
    parts = [f"<table>{''.join(_row('td', figure) for figure in figures)}</table>"]
    parts += [
        f"<p><strong>Warning ({escape(each.code)}):</strong> {escape(each.detail)}</p>"
        for each in all_warnings(result)
    ]
    if rows:
        body = "".join(_row("td", row) for row in rows)
        parts.append(f"<table><thead>{_row('th', headers)}</thead><tbody>{body}</tbody></table>")
    if rows_left_out:
        parts.append(f"<p>{rows_left_out:,} more rows are in <code>to_frame()</code>.</p>")
    # These classes stop a notebook from reading the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
