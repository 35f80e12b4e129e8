"""A frame's layout of pilots, guards and data."""

from typing import TYPE_CHECKING

import numpy as np

from scenarios._plots.canvas import axes, legend, owns
from waveforms import OFDM, OTFS, PilotFrame, Waveform
from waveforms._core import checks, power

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By 2·pilot + data. Their lightness differs, so that they survive grey print.
_KINDS = {"empty": "#ffffff", "data": "#9ecae1", "pilot": "#99000d", "pilot and data": "#f16913"}
_LEGIBLE = 128


def plot_frame(frame: PilotFrame, waveform: Waveform | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Which places of the grid hold a pilot, data, both or nothing, with the mean power on each kind.

    `waveform` names the axes, and gives the grid of a frame that was made from flat arrays.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    checks.instance("frame", frame, PilotFrame, "PilotFrame.comb(waveform)")
    shape = frame.shape or (1, frame.pilots.size)
    if waveform is not None:
        checks.instance("waveform", waveform, Waveform, "link.waveform")
        shape = (waveform.n_symbols, waveform.n_subcarriers)
        frame.moments(shape)  # refuses another grid
    kinds = (2 * (frame.pilots != 0) + (frame.data_power > 0)).reshape(shape)
    powers = (power(frame.pilots) + frame.data_power).reshape(shape)
    (panel,) = axes(ax)
    colours = ListedColormap(list(_KINDS.values()))
    panel.imshow(kinds, cmap=colours, vmin=0, vmax=3, aspect="auto", origin="lower", interpolation="nearest")
    rows, columns = np.nonzero(kinds > 1)
    if max(shape) > _LEGIBLE and len(rows) <= len(kinds):  # a lone pilot would be thinner than a pixel
        panel.scatter(columns, rows, s=9, c=colours(kinds[rows, columns]), marker="s")
    across = "Subcarrier" if isinstance(waveform, OFDM) else "Index in the symbol"
    across, up = ("Delay bin", "Doppler bin") if isinstance(waveform, OTFS) else (across, "Symbol")
    width = shape[1]
    if np.count_nonzero(np.diff(kinds), axis=1).max() > _LEGIBLE:  # a fine comb would be a blur
        across, width = f"{across} (the first {_LEGIBLE // 2} of {width})", _LEGIBLE // 2
    panel.set(xlabel=across, ylabel=up, xlim=(-0.5 - width / 100, width * 1.01 - 0.5))
    for side in (panel.xaxis, panel.yaxis):
        side.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    handles = {}
    for kind, (name, colour) in enumerate(_KINDS.items()):
        if len(own := powers[kinds == kind]):
            text = f"{name}: {len(own)}" + (f" at power {own.mean():.3g}" if kind else "")
            handles[text] = Patch(facecolor=colour, edgecolor="0.5")
    legend([panel], handles, owns([panel]), grow=ax is None)
    return panel
