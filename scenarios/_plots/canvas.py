"""Axes to draw on, styles that survive grey print, legends, and saving.

Fonts, colours and line widths come from the user's matplotlib style, which nothing here changes.
"""

import textwrap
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
COLUMN = 3.5  # inches: one column of a paper
_TEX = {ord(each): f"\\{each}" for each in "#$%&_{}"} | {
    ord(each): f"\\text{name}{{}}"
    for each, name in zip("\\^~", ("backslash", "asciicircum", "asciitilde"), strict=True)
}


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


def sheet(rows: int, columns: int = 1, *, on_screen: bool = True) -> Array:
    """Axes shaped (rows, columns) that share x, and y along a row.

    One column of them is one column of a paper wide, unless the user's style sets a figure size.
    """
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    size = (COLUMN + 2.0 * (columns - 1), 0.7 + 1.9 * rows)
    if _styled("figure.figsize"):
        width, height = rcParams["figure.figsize"]
        size = (width, max(height, 1.6 * rows))
    if on_screen:
        from matplotlib import pyplot
    figure = (pyplot.figure if on_screen else Figure)(figsize=size, layout="constrained")
    return figure.subplots(rows, columns, sharex=True, sharey="row", squeeze=False)


def _styled(*prefixes: str) -> bool:
    """Whether the user's style changes a setting whose name starts with one of `prefixes`."""
    from matplotlib import rcParams, rcParamsDefault

    return any(rcParams[name] != rcParamsDefault[name] for name in rcParams if name.startswith(prefixes))


def grid(ax: "Axes") -> None:
    """A faint grid, unless the user's style has its own idea of axes."""
    if not _styled("axes.", "grid."):
        ax.grid(alpha=0.3)


def log_y(ax: "Axes") -> None:
    """A logarithmic y axis for what is drawn. Over few decades, its ticks are plain 1s, 2s and 5s."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    if 5 < high / low < 200 and low > 1e-4 and high < 1e5:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())


def ink() -> Any:
    """The colour of what belongs to no one curve."""
    from matplotlib import rcParams

    return rcParams["text.color"]


def curve_style(k: int, count: int) -> dict[str, Any]:
    """Keywords for the `k`th of `count` curves: a colour, and a hollow marker of its own shape.

    The markers shrink from first to last, so that those of curves that coincide nest and all show.
    """
    from matplotlib import colors, rcParams

    shrink, (turn, place) = k / max(count - 1, 1), divmod(k, len(rcParams["axes.prop_cycle"]))
    # Past the end of the style's colours, they return darker and lighter in turn.
    blend, colour = 1 - 0.6 ** ((turn + 1) // 2), np.array(colors.to_rgba(f"C{place}"))
    colour[:3] += blend * (1 - turn % 2 - colour[:3])
    return {
        "color": tuple(colour.tolist()),  # now, while the style is in force
        "marker": MARKERS[k % len(MARKERS)],
        "markersize": rcParams["lines.markersize"] * (1.3 - 0.7 * shrink if count > 1 else 0.9),
        "markerfacecolor": "none",
        "linestyle": ("-", "--", ":")[k // len(MARKERS) % 3],
        "linewidth": 0.6 * rcParams["lines.linewidth"],
    }


def save(figure: "Figure", folder: Path, name: str) -> None:
    """Write NAME.png, and NAME.pdf with embedded TrueType fonts, atomically and with no date in them."""
    from matplotlib import rc_context

    for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
        with rc_context({"pdf.fonttype": 42}), atomic(folder / f"{name}.{kind}") as stream:
            figure.savefig(stream, format=kind, dpi=200, metadata=metadata)


def literal(text: str) -> str:
    """A user's text, so that matplotlib reads no markup in it, nor hides it for a leading _."""
    from matplotlib import rcParams

    text = printable(text)
    if rcParams["text.usetex"]:
        return text.translate(_TEX)
    text = text.replace("$", r"\$") if rcParams["text.parse_math"] else text
    return "\u200b" + text if text.startswith("_") else text


def literal_lines(text: str, letters: int) -> str:
    """`literal`, in lines of at most so many `letters`."""
    return "\n".join(map(literal, textwrap.wrap(printable(text), letters, break_on_hyphens=False)))


def scaled(values: Array, name: str, unit: str) -> tuple[float, str]:
    """A divisor that suits `values`, and the axis label that goes with it."""
    finite = np.abs(values[np.isfinite(values)])
    scale, prefix = si_prefix(float(finite.max(initial=0)))
    return scale, f"{name} ({prefix}{unit})"


def legend(
    panels: Sequence["Axes"], handles: Mapping[str, Any], below: bool, *, title: str = "", grow: bool = True
) -> None:
    """One legend for all `panels`: in the last, or below them, with the figure grown to fit if `grow`."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    figure: Any = panels[0].figure
    size = rcParams["legend.fontsize"] if _styled("legend.fontsize") else "small"
    em = FontProperties(size=size).get_size_in_points() / 72
    width = figure.bbox.width / figure.dpi * (1 if below else panels[-1].get_position().width)
    letters = max(int((width / em - 4) / 0.56), 20 if below else 40)
    heading, *labels = (literal_lines(text, letters) for text in (title, *handles))
    options: dict[str, Any] = {"title": heading or None, "fontsize": size, "title_fontsize": size}
    if not below:
        panels[-1].legend(handles.values(), labels, **options)
        return
    longest = max(len(line) for text in labels for line in text.split("\n"))
    columns = int(np.clip(width / em / (0.56 * longest + 4), 1, 4))
    lines = -(-sum(text.count("\n") + 1 for text in labels) // columns) + len(heading.splitlines())
    if grow and hasattr(figure, "set_size_inches"):
        figure.set_size_inches(width, figure.get_figheight() + 1.55 * em * lines)
    figure.legend(
        handles.values(),
        labels,
        loc="outside lower center",
        ncols=columns,
        columnspacing=1,
        frameon=False,
        **options,
    )


def owns(panels: Sequence["Axes"]) -> bool:
    """Whether the panels are the whole of a figure, or a subfigure, that lays itself out."""
    figure: Any = panels[0].figure
    return bool(figure.get_constrained_layout() and len(figure.axes) == len(panels) and not figure.legends)
