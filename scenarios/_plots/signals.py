"""Figures of a waveform or a link: its ambiguity function, PAPR, spectrum and channel matrix."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from scenarios._plots.canvas import axes, literal
from scenarios._plots.drawing import LabelledAxis, decibels, heat_map, line_plot, prefixed_axis
from waveforms import AmbiguityFunction, Link
from waveforms._core import Targets, checks, model_of, power

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AMBIGUITY = "Normalised ambiguity function"


def plot_ambiguity(
    ambiguity: AmbiguityFunction, *, floor_db: float = -40, ax: "Axes | None" = None
) -> "Axes":
    """Plot an ambiguity function over delay and Doppler shift, in dB below its peak.

    Parameters
    ----------
    ambiguity : AmbiguityFunction
        The result of `ambiguity_function`.
    floor_db : float, optional
        The lowest level shown, in dB relative to the peak.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from waveforms import OFDM, ambiguity_function
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=16e3, prefix_length=4))
    >>> ambiguity = ambiguity_function(link, n_frames=1, oversampling=2)
    >>> plot_ambiguity(ambiguity, ax=Figure().subplots()).get_ylabel()
    'Doppler shift (kHz)'
    """
    checks.instance("ambiguity", ambiguity, AmbiguityFunction, "ambiguity_function(link)")
    x = prefixed_axis(ambiguity.delays, "Delay", "s")
    y = prefixed_axis(ambiguity.dopplers, "Doppler shift", "Hz")
    return heat_map(ax, x, y, ambiguity.values, f"{ambiguity.label} channel", _AMBIGUITY, floor_db)


def plot_ambiguity_cut(
    ambiguity: AmbiguityFunction,
    along: str,
    *,
    label: str | None = None,
    floor_db: float = -40,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the zero-Doppler or zero-delay cut of an ambiguity function, in dB below its peak.

    Parameters
    ----------
    ambiguity : AmbiguityFunction
        The result of `ambiguity_function`.
    along : {"delay", "doppler"}
        The coordinate that varies along the cut.
    label : str, optional
        The name of the line in the legend. The default is the link's label.
    floor_db : float, optional
        The lowest level shown, in dB relative to the peak.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from waveforms import OFDM, ambiguity_function
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=16e3, prefix_length=4))
    >>> ambiguity = ambiguity_function(link, n_frames=1, oversampling=2)
    >>> plot_ambiguity_cut(ambiguity, "doppler", ax=Figure().subplots()).get_xlabel()
    'Doppler shift (kHz)'
    """
    checks.instance("ambiguity", ambiguity, AmbiguityFunction, "ambiguity_function(link)")
    offsets, powers = ambiguity.cut(along)
    if along == "delay":
        x = prefixed_axis(offsets, "Delay", "s", ax)
    else:
        x = prefixed_axis(offsets, "Doppler shift", "Hz", ax)
    y = LabelledAxis(decibels(powers, floor_db), f"{_AMBIGUITY} (dB)")
    return line_plot(ax, x, y, label or f"{ambiguity.label} channel")


def plot_papr(papr_db: ArrayLike, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot the complementary cumulative distribution (CCDF) of the peak-to-average power ratio.

    The curve gives the fraction of frames whose PAPR is at or above each threshold.

    Parameters
    ----------
    papr_db : array_like, shape (frames,)
        The PAPR of each frame in dB, as from `papr`.
    label : str, optional
        The name of the line in the legend.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = plot_papr([6.0, 9.0, 7.0, 8.0], ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().tolist()
    [1.0, 0.75, 0.5, 0.25]
    """
    thresholds_db = np.sort(checks.vector("papr_db", papr_db))
    ccdf = np.arange(len(thresholds_db), 0, -1) / len(thresholds_db)
    panel = line_plot(
        ax, LabelledAxis(thresholds_db, "PAPR threshold (dB)"), LabelledAxis(ccdf, "CCDF of the PAPR"), label
    )
    panel.set_yscale("log")
    return panel


def plot_spectrum(
    frequencies: ArrayLike,
    density: ArrayLike,
    *,
    label: str | None = None,
    floor_db: float = -60,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot a power spectral density in dB/Hz.

    Parameters
    ----------
    frequencies, density : array_like, shape (points,)
        The frequencies in hertz and the power per hertz at each, as from `spectrum`.
    label : str, optional
        The name of the line in the legend.
    floor_db : float, optional
        The lowest level shown, in dB relative to the peak.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from waveforms import OFDM, spectrum
    >>> waveform = OFDM(n_subcarriers=16, sample_rate=16e3, prefix_length=4)
    >>> plot_spectrum(*spectrum(waveform, n_frames=2), ax=Figure().subplots()).get_xlabel()
    'Frequency (kHz)'
    """
    x = prefixed_axis(checks.vector("frequencies", frequencies), "Frequency", "Hz", ax)
    densities = checks.vector("density", density)
    relative_db = decibels(densities, floor_db)
    peak_db = 10 * np.log10(checks.positive("The peak of density", densities.max()))
    return line_plot(ax, x, LabelledAxis(relative_db + peak_db, "Power spectral density (dB/Hz)"), label)


def plot_channel_matrix(
    link: Link, targets: Targets, *, floor_db: float = -40, ax: "Axes | None" = None
) -> "Axes":
    """Plot the magnitude of the effective channel matrix H, in dB below its largest entry.

    With arrays, the symbols of each stream and of each receive element form one block of the matrix.

    Parameters
    ----------
    link : Link
        The link whose `Link.matrix` is shown.
    targets : Target or sequence of Target
        The paths of the channel.
    floor_db : float, optional
        The lowest level shown, in dB relative to the peak.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from waveforms import OFDM, Target
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=16e3, prefix_length=4))
    >>> plot_channel_matrix(link, Target(1e-4, 300), ax=Figure().subplots()).get_xlabel()
    'Transmitted symbol index'
    """
    model = model_of(link)
    levels_db = decibels(power(link.matrix(targets)), floor_db)
    n_received, n_sent = levels_db.shape
    xlabel = "Transmitted symbol index"
    if model.shapes.streams:
        xlabel += ", stacked by stream"
    ylabel = "Received symbol index"
    if model.shapes.elements:
        ylabel += ", stacked by antenna"

    (panel,) = axes(ax)
    image = panel.imshow(levels_db, vmin=floor_db, vmax=0, aspect=n_sent / n_received)
    panel.figure.colorbar(image, ax=panel, label="Normalised channel gain (dB)")
    panel.set(xlabel=xlabel, ylabel=ylabel)
    panel.set_title(literal(f"{link.label} channel"), fontsize="medium")
    return panel
