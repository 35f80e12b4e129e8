"""The figure of a frame's layout: its pilots, guards and data."""

from typing import TYPE_CHECKING

import numpy as np

from scenarios._plots.canvas import axes, legend, owns
from waveforms import OFDM, OTFS, PilotFrame, Waveform
from waveforms._core import checks, power

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The kinds of grid position, indexed by 2·(has a pilot) + (has data). The colours differ in lightness, so
# that they can be told apart when printed in grey.
_KIND_COLOURS = {"empty": "#ffffff", "data": "#9ecae1", "pilot": "#99000d", "pilot and data": "#f16913"}
_MAX_LEGIBLE_CELLS = 128  # along one side of a figure


def plot_frame(frame: PilotFrame, waveform: Waveform | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot which positions of a frame's grid hold a pilot, data, both or nothing.

    The legend gives the number of positions of each kind, and their mean power.

    Parameters
    ----------
    frame : PilotFrame
        The frame to show.
    waveform : Waveform, optional
        The waveform that sends it. It names the axes, and gives the grid of a frame made from flat arrays.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> waveform = OFDM(n_subcarriers=16, sample_rate=16e3, prefix_length=4)
    >>> plot_frame(PilotFrame.comb(waveform), waveform, ax=Figure().subplots()).get_xlabel()
    'Subcarrier index'
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    checks.instance("frame", frame, PilotFrame, "PilotFrame.comb(waveform)")
    shape = frame.shape or (1, frame.pilots.size)
    if waveform is not None:
        checks.instance("waveform", waveform, Waveform, "link.waveform")
        shape = (waveform.n_symbols, waveform.n_subcarriers)
        frame.moments(shape)  # refuses a frame of another grid
    has_pilot = (frame.pilots != 0).reshape(shape)
    has_data = (frame.data_power > 0).reshape(shape)
    kinds = 2 * has_pilot + has_data
    powers = (power(frame.pilots) + frame.data_power).reshape(shape)
    n_rows, n_columns = shape

    (panel,) = axes(ax)
    colours = ListedColormap(list(_KIND_COLOURS.values()))
    panel.imshow(kinds, cmap=colours, vmin=0, vmax=3, aspect="auto", origin="lower", interpolation="nearest")
    pilot_rows, pilot_columns = np.nonzero(has_pilot)
    if max(shape) > _MAX_LEGIBLE_CELLS and len(pilot_rows) <= n_rows:
        # A single pilot could be thinner than a pixel, so it also gets a marker.
        panel.scatter(pilot_columns, pilot_rows, s=9, c=colours(kinds[has_pilot]), marker="s")

    xlabel, ylabel = _axis_labels(waveform)
    n_shown = n_columns
    changes_per_row = np.count_nonzero(np.diff(kinds), axis=1)
    if changes_per_row.max() > _MAX_LEGIBLE_CELLS:  # a fine comb would be a blur
        n_shown = _MAX_LEGIBLE_CELLS // 2
        xlabel += f" (the first {n_shown} of {n_columns})"
    margin = n_shown / 100  # keeps the first and last columns clear of the border
    panel.set(xlabel=xlabel, ylabel=ylabel, xlim=(-0.5 - margin, n_shown - 0.5 + margin))
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))

    handles = {}
    for kind, (name, colour) in enumerate(_KIND_COLOURS.items()):
        kind_powers = powers[kinds == kind]
        if len(kind_powers) == 0:
            continue
        label = f"{name}: {len(kind_powers)}"
        if name != "empty":
            label += f" at power {kind_powers.mean():.3g}"
        handles[label] = Patch(facecolor=colour, edgecolor="0.5")
    legend([panel], handles, owns([panel]), grow=ax is None)
    return panel


def _axis_labels(waveform: Waveform | None) -> tuple[str, str]:
    """Return what the columns and the rows of a waveform's grid are called."""
    if isinstance(waveform, OTFS):
        return "Delay bin", "Doppler bin"
    if isinstance(waveform, OFDM):
        return "Subcarrier index", "OFDM symbol index"
    return "Index within the symbol", "Symbol index"
