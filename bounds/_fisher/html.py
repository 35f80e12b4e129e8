"""Results as tables in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

MOST_ROWS = 40  # a longer table would fill the notebook's screen

# These classes keep a notebook from reading $…$ in a name as mathematics.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return an HTML table with the column headings `header`. All text is escaped.

    An empty `caption` is left out, for a caller that shows the title in its own way.
    """
    parts = []
    if caption:
        parts.append(f"<caption>{escape(caption)}</caption>")
    parts.append(_row("th", header))
    parts.extend(_row("td", row) for row in rows)
    return f'<table class="{_NO_MATHEMATICS}">{"".join(parts)}</table>'


def _row(tag: str, texts: Sequence[str]) -> str:
    """Return one row of a table, with each of the `texts` in an element `tag`."""
    cells = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
    return f"<tr>{cells}</tr>"
