"""Axes to draw on, styles that survive printing in grey, legends, and saving.

Fonts, colours and line widths come from the user's matplotlib style, which nothing here changes.
"""

import textwrap
from collections.abc import Mapping, Sequence
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios._files import atomic, printable
from waveforms._core import Array, si_prefix

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "os^vDP<>X*"
_LINESTYLES = ("-", "--", ":")  # the next one is used each time that the markers run out

# Sizes in inches.
_PANEL_WIDTH = 5.2
_PANEL_HEIGHT = 4.0
_PAPER_COLUMN_WIDTH = 3.5

# Approximate sizes in a legend, in units of its font size. They predict its size before it is drawn.
_CHARACTER_WIDTH = 0.56
_HANDLE_WIDTH = 4
_LINE_HEIGHT = 1.55

_TEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
)
_ZERO_WIDTH_SPACE = "\u200b"


def axes(ax: Any, count: int = 1) -> list["Axes"]:
    """Return the `count` axes that the caller gave, or those of a new pyplot figure if `ax` is None."""
    if ax is None:
        from matplotlib import pyplot

        width = _PANEL_WIDTH * count
        if count == 1:
            width += 1  # room for a colour bar
        _, ax = pyplot.subplots(1, count, figsize=(width, _PANEL_HEIGHT), layout="constrained")
    panels = list(np.ravel(ax))
    if len(panels) != count or not all(hasattr(panel, "plot") for panel in panels):
        raise ValueError(f"ax holds {len(panels)} objects; pass {count} matplotlib Axes, or None.")
    return panels


def offscreen(columns: int, size: tuple[float, float] | None = None) -> tuple["Figure", Any]:
    """Return a figure that pyplot does not know of, and its one row of axes. `size` is in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size or (_PANEL_WIDTH * columns, _PANEL_HEIGHT), layout="constrained")
    return figure, figure.subplots(1, columns)


def sheet(rows: int, columns: int = 1, *, on_screen: bool = True) -> Array:
    """Return the axes of a new figure, shaped (rows, columns). All share x, and those of a row share y.

    With one column the figure is as wide as one column of a paper, unless the user's style sets a figure
    size.
    """
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    if _user_style_sets("figure.figsize"):
        width, height = rcParams["figure.figsize"]
        height = max(height, 1.6 * rows)
    else:
        width = _PAPER_COLUMN_WIDTH + 2.0 * (columns - 1)
        height = 0.7 + 1.9 * rows
    if on_screen:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(width, height), layout="constrained")
    else:
        figure = Figure(figsize=(width, height), layout="constrained")
    return figure.subplots(rows, columns, sharex=True, sharey="row", squeeze=False)


def _user_style_sets(*prefixes: str) -> bool:
    """Return whether the user's style changes a setting whose name starts with one of `prefixes`."""
    from matplotlib import rcParams, rcParamsDefault

    return any(rcParams[name] != rcParamsDefault[name] for name in rcParams if name.startswith(prefixes))


def grid(ax: "Axes") -> None:
    """Draw a faint grid, unless the user's style changes the axes or the grid."""
    if not _user_style_sets("axes.", "grid."):
        ax.grid(alpha=0.3)


def log_y(ax: "Axes") -> None:
    """Make the y axis logarithmic. Over few decades, its ticks are plain numbers without exponents."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    spans_few_decades = 1 < high / low < 200
    needs_no_exponent = low > 1e-4 and high < 1e5
    if spans_few_decades and needs_no_exponent:
        # A narrow range may hold only one of the ticks at 1, 2 and 5, so it gets evenly spaced ones.
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high / low > 5 else MaxNLocator(5))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())


def ink() -> Any:
    """Return the colour for lines that belong to no single curve."""
    from matplotlib import rcParams

    return rcParams["text.color"]


def curve_style(k: int, count: int) -> dict[str, Any]:
    """Return the keywords that draw curve `k` of `count`: a colour, and a hollow marker of its own shape.

    The markers shrink from the first curve to the last, so that all of them show where curves coincide.
    """
    from matplotlib import rcParams

    progress = k / max(count - 1, 1)
    marker_scale = 1.3 - 0.7 * progress if count > 1 else 0.9
    marker_round, marker_index = divmod(k, len(_MARKERS))
    return {
        "color": _curve_colour(k),
        "marker": _MARKERS[marker_index],
        "markersize": rcParams["lines.markersize"] * marker_scale,
        "markerfacecolor": "none",
        "linestyle": _LINESTYLES[marker_round % len(_LINESTYLES)],
        "linewidth": 0.6 * rcParams["lines.linewidth"],
    }


def _curve_colour(k: int) -> tuple[float, ...]:
    """Return the colour of curve `k`. The style's colours repeat, darker and lighter in turn.

    The result is RGBA, since a name such as "C0" would change its meaning when the user's style ends.
    """
    from matplotlib import colors, rcParams

    cycle, index = divmod(k, len(rcParams["axes.prop_cycle"]))
    colour = np.array(colors.to_rgba(f"C{index}"))
    black_or_white = 0 if cycle % 2 else 1
    blend = 1 - 0.6 ** ((cycle + 1) // 2)
    colour[:3] += blend * (black_or_white - colour[:3])
    return tuple(colour.tolist())


def save(figure: "Figure", folder: Path, name: str) -> None:
    """Write NAME.png and NAME.pdf atomically. They hold no date, and the PDF embeds TrueType fonts."""
    from matplotlib import rc_context

    for file_format, metadata in (("png", None), ("pdf", {"CreationDate": None})):
        with rc_context({"pdf.fonttype": 42}), atomic(folder / f"{name}.{file_format}") as stream:
            figure.savefig(stream, format=file_format, dpi=200, metadata=metadata)


def literal(text: str) -> str:
    """Escape a user's `text`, so that matplotlib shows it as it is and reads no markup in it."""
    from matplotlib import rcParams

    text = printable(text)
    if rcParams["text.usetex"]:
        return text.translate(_TEX_ESCAPES)
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    if text.startswith("_"):  # a legend would leave it out
        text = _ZERO_WIDTH_SPACE + text
    return text


def literal_lines(text: str, letters: int) -> str:
    """Escape `text` as `literal` does, and wrap it into lines of at most so many `letters`."""
    return "\n".join(map(literal, textwrap.wrap(printable(text), letters, break_on_hyphens=False)))


def scaled(values: Array, name: str, unit: str) -> tuple[float, str]:
    """Return the power of 1000 that suits `values` as a divisor, and the axis label with its SI prefix."""
    magnitudes = np.abs(values[np.isfinite(values)])
    scale, prefix = si_prefix(float(magnitudes.max(initial=0)))
    return scale, f"{name} ({prefix}{unit})"


def legend(
    panels: Sequence["Axes"], handles: Mapping[str, Any], below: bool, *, title: str = "", grow: bool = True
) -> None:
    """Add one legend for all `panels`, with the `handles` given by their label.

    It goes in the last panel, or `below` them all. There the figure becomes taller to hold it, if it may
    `grow`.
    """
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    figure: Any = panels[0].figure
    font_size = rcParams["legend.fontsize"] if _user_style_sets("legend.fontsize") else "small"
    font_inches = FontProperties(size=font_size).get_size_in_points() / 72
    width_inches = figure.bbox.width / figure.dpi
    if not below:
        width_inches *= panels[-1].get_position().width
    width = width_inches / font_inches

    min_letters = 20 if below else 40
    letters = max(int((width - _HANDLE_WIDTH) / _CHARACTER_WIDTH), min_letters)
    heading = literal_lines(title, letters)
    labels = [literal_lines(label, letters) for label in handles]
    options: dict[str, Any] = {"title": heading or None, "fontsize": font_size, "title_fontsize": font_size}
    if not below:
        panels[-1].legend(handles.values(), labels, **options)
        return

    label_lines = [line for label in labels for line in label.split("\n")]
    column_width = _CHARACTER_WIDTH * max(map(len, label_lines)) + _HANDLE_WIDTH
    n_columns = int(np.clip(width / column_width, 1, 4))
    n_lines = ceil(len(label_lines) / n_columns) + len(heading.splitlines())
    if grow and hasattr(figure, "set_size_inches"):  # a subfigure has no size of its own
        figure.set_size_inches(width_inches, figure.get_figheight() + _LINE_HEIGHT * font_inches * n_lines)
    figure.legend(
        handles.values(),
        labels,
        loc="outside lower center",
        ncols=n_columns,
        columnspacing=1,
        frameon=False,
        **options,
    )


def owns(panels: Sequence["Axes"]) -> bool:
    """Return whether a legend can go below `panels`: they fill a figure or subfigure that lays itself out."""
    figure: Any = panels[0].figure
    return bool(figure.get_constrained_layout() and len(figure.axes) == len(panels) and not figure.legends)
