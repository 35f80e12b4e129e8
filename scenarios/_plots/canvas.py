"""Axes to draw on, legends, and saving."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios._files import atomic, printable
from waveforms._core import Array, si_prefix

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARKERS = "os^vDP<>X*"
PANEL = (5.2, 4.0)


def axes(ax: Any, count: int = 1) -> list["Axes"]:
    """The `count` axes that the caller gave, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(
            1, count, figsize=(PANEL[0] * count + (count == 1), PANEL[1]), layout="constrained"
        )[1]
    given = list(np.ravel(ax))
    if len(given) != count or not all(hasattr(each, "plot") for each in given):
        raise ValueError(f"ax holds {len(given)} objects; pass {count} matplotlib Axes, or None.")
    return given


def offscreen(columns: int, size: tuple[float, float] | None = None) -> tuple["Figure", Any]:
    """A figure that pyplot does not know of, and its axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size or (PANEL[0] * columns, PANEL[1]), layout="constrained")
    return figure, figure.subplots(1, columns)


def save(figure: "Figure", folder: Path, name: str) -> None:
    """Write NAME.png, and NAME.pdf with embedded TrueType fonts, atomically and with no date in them."""
    from matplotlib import rc_context

    for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
        with rc_context({"pdf.fonttype": 42}), atomic(folder / f"{name}.{kind}") as stream:
            figure.savefig(stream, format=kind, dpi=200, metadata=metadata)


def literal(text: str) -> str:
    """A user's text, so that matplotlib neither reads $…$ as mathematics nor hides it for a leading _."""
    text = printable(text).replace("$", r"\$")
    return "\u200b" + text if text.startswith("_") else text


def scaled(values: Array, name: str, unit: str) -> tuple[float, str]:
    """A divisor that suits `values`, and the axis label that goes with it."""
    finite = np.abs(values[np.isfinite(values)])
    scale, prefix = si_prefix(float(finite.max(initial=0)))
    return scale, f"{name} ({prefix}{unit})"


def legend(panels: Sequence["Axes"], handles: Mapping[str, Any], below: bool) -> None:
    """One legend for all `panels`: in the last, or below them with the figure grown to fit."""
    labels = [literal(text) for text in handles]
    if not below:
        panels[-1].legend(handles.values(), labels, fontsize="small")
        return
    figure: Any = panels[0].figure
    width, height = figure.get_size_inches()
    columns = int(np.clip(width / (0.068 * max(map(len, labels)) + 0.6), 1, 3))
    figure.set_size_inches(width, height + 0.19 * -(-len(labels) // columns))
    figure.legend(
        handles.values(), labels, loc="outside lower center", ncols=columns, fontsize="small", frameon=False
    )


def owns(panels: Sequence["Axes"]) -> bool:
    """Whether the panels are the whole of a figure that lays itself out."""
    figure: Any = panels[0].figure
    laid_out = hasattr(figure, "set_size_inches") and figure.get_constrained_layout()
    return bool(laid_out and len(figure.axes) == len(panels) and not figure.legends)
