"""The Ziv-Zakai bound, which unlike the CRB accounts for sidelobes and the threshold effect.

Any estimator can be used to decide between two targets a step h apart, and it cannot beat the best test. So
its error exceeds h/2 with at least that test's error probability, and an integral over h bounds its mean
square error (Ziv and Zakai, 1969). This is the form for several coordinates at once (Bell et al., 1997).

`pairs.py` compares the echoes of two targets, `lobes.py` finds the steps at which they are most alike, and
`integral.py` integrates the error probability over those steps.
"""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.html import html_table
from bounds._ziv_zakai.integral import Integral
from bounds._ziv_zakai.lobes import MAX_WORK, Lobes, spacings
from bounds._ziv_zakai.pairs import Pairs
from waveforms import Link, SymbolSource
from waveforms._core import (
    ECHO_PARTS,
    IDEAL_HARDWARE,
    Array,
    LinkModel,
    SearchWindow,
    Usage,
    checks,
    model_of,
    quantity,
    tracked,
)

MAX_MAP_SIZE = 2**26  # points in the map of offsets, which limits the memory
_MOST_FRAMES = 64  # leaves about 1% of sampling error
_FEWEST_FRAMES = 4
_SAMPLED_VALUES = 2**16  # in all frames together: a long frame averages over its own symbols
_UNEVEN = 0.2  # a larger relative spread of the echo's energy over the window calls for more points in it
_USAGE = Usage(
    "the Ziv-Zakai bound",
    ECHO_PARTS,
    leaves_out=IDEAL_HARDWARE,
    reasons={"clutter": "the Ziv-Zakai bound is for white noise"},
)
_REPORTED = {
    "delay": ("delay", "s"),
    "doppler": ("Doppler", "Hz"),
    "angle": ("angle", "rad"),
    "elevation": ("elevation", "rad"),
    "distance": ("distance", "m"),
    "departure": ("departure", "rad"),
    "departure_elevation": ("departure elevation", "rad"),
    "doppler_rate": ("Doppler rate", "Hz/s"),
}


@attrs.frozen(eq=False, repr=False)
class ZivZakaiBound:
    """The least root mean square error (RMSE) of any estimator, as `ziv_zakai` returns it.

    The attributes of a coordinate that the link does not measure are None.

    Attributes
    ----------
    snr_db : ndarray
        The SNRs per sample.
    delay_std, doppler_std, angle_std, doppler_rate_std : ndarray
        The least RMSE in seconds, hertz, radians and hertz per second, shaped like `snr_db`. It is 0 where
        the window has no width.
    delay_threshold_db, doppler_threshold_db, angle_threshold_db, doppler_rate_threshold_db : float
        The SNR below which the bound first lies more than 1 dB above its high-SNR line, the CRB. It is −inf
        if the window is too narrow for that to happen. It is +inf if the bound never joins that line, as when
        the window is ambiguous or, for angle, reaches end-fire.
    elevation_std, distance_std, departure_std, departure_elevation_std : ndarray
        The least RMSE of these coordinates, in radians, and in metres for the distance.
    elevation_threshold_db, distance_threshold_db : float
        The thresholds of the elevation and of the distance.
    departure_threshold_db, departure_elevation_threshold_db : float
        The thresholds of the direction of departure.
    label : str
        The link's label.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=1.0, prefix_length=4), CyclicChannel())
    >>> window = SearchWindow(delay=(0, 4), doppler=(0, 0))
    >>> bound = ziv_zakai(link, window, snr_db=[-10, 20], symbols=np.ones(16))
    >>> bound.delay_std.round(2).tolist(), round(bound.delay_threshold_db)
    ([0.79, 0.01], -1)
    """

    snr_db: Array
    delay_std: Array
    doppler_std: Array
    delay_threshold_db: float
    doppler_threshold_db: float
    label: str
    angle_std: Array | None = None
    angle_threshold_db: float | None = None
    doppler_rate_std: Array | None = None
    doppler_rate_threshold_db: float | None = None
    _left_out: tuple[str, ...] = ()
    elevation_std: Array | None = None
    elevation_threshold_db: float | None = None
    distance_std: Array | None = None
    distance_threshold_db: float | None = None
    departure_std: Array | None = None
    departure_threshold_db: float | None = None
    departure_elevation_std: Array | None = None
    departure_elevation_threshold_db: float | None = None

    @property
    def _title(self) -> str:
        return ", ".join([f"Root Ziv-Zakai bound: {self.label} channel", *self._left_out])

    def _columns(self) -> dict[str, list[str]]:
        """Return, as text and by heading, each coordinate's bound at every SNR and then its threshold."""
        columns = {}
        for name, (heading, unit) in _REPORTED.items():
            stds = getattr(self, f"{name}_std")
            if stds is not None:
                threshold_db = getattr(self, f"{name}_threshold_db")
                columns[heading] = [
                    *(quantity(std, unit) for std in np.ravel(stds)),
                    f"{threshold_db:.1f} dB",
                ]
        return columns

    def __repr__(self) -> str:
        columns = self._columns()
        lines = [self._title]
        for row, snr_db in enumerate(np.ravel(self.snr_db)):
            bounds = "".join(f"  {heading} {cells[row]:>10}" for heading, cells in columns.items())
            lines.append(f"  {snr_db:6g} dB{bounds}")
        thresholds = ", ".join(f"{heading} {cells[-1]}" for heading, cells in columns.items())
        lines.append(f"  threshold: {thresholds}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        snrs = [f"{snr_db:g} dB" for snr_db in np.ravel(self.snr_db)]
        columns = {"SNR": [*snrs, "threshold"], **self._columns()}
        rows = zip(*columns.values(), strict=True)
        return html_table(self._title, list(columns), rows)


def ziv_zakai(
    link: Link,
    window: SearchWindow,
    *,
    snr_db: ArrayLike,
    symbols: ArrayLike | SymbolSource | None = None,
    seed: int = 0,
) -> ZivZakaiBound:
    """Compute the Ziv-Zakai bound for one target that is uniform in a window, with its phase unknown.

    Unlike the CRB, it holds at any SNR and for any estimator. The receiver knows the symbols, and any
    coordinate in which the window has no width.

    Parameters
    ----------
    link : Link
        The waveform, the channel and any arrays. Any impairments are left out, and clutter is refused.
    window : SearchWindow
        The range of each coordinate.
    snr_db : array_like
        The SNRs per sample.
    symbols : array_like or SymbolSource, optional
        The frames to average over, or a source. The default is the waveform's own source. Up to 64 frames are
        drawn from a source, which leaves about 1% of sampling error.
    seed : int
        The seed of those draws.

    Returns
    -------
    ZivZakaiBound
        The root bound on each coordinate at each SNR, and each coordinate's threshold SNR.

    Notes
    -----
    The bound is MSE ≥ ∫ h·V{max_δ overlap(h, δ)·P(h, δ)} dh (Ziv and Zakai, 1969; Bell et al., 1997). Here h
    is an offset in the coordinate bounded, and δ is one in the others. The overlap is the share of the window
    that the offset leaves inside it. P is the least error probability in telling the two echoes apart, which
    follows from their correlation, and is averaged over frames and over points in the window. V fills
    valleys: it raises each value to the greatest at any larger h.

    Examples
    --------
    At a very low SNR the bound is the variance of the prior, 3²/12.

    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=1.0, prefix_length=4), CyclicChannel())
    >>> bound = ziv_zakai(link, SearchWindow(delay=(0, 3), doppler=(0, 0)), snr_db=-80, symbols=np.ones(16))
    >>> round(float(bound.delay_std) ** 2, 2)
    0.75
    """
    left_out = _USAGE.check_link(link)
    model = model_of(link).with_straight_axes()  # the prior is then a box, and a product of densities
    snr = checks.snr(snr_db)
    box = model.units.box(window)
    model.units.require_measured(window, "The window")
    if np.isinf(model.units.to_si(box)).any():
        raise ValueError(
            f"window has distance={window.distance}, in which no target is uniform; pass finite distances."
        )
    pairs = _pairs(model, box, symbols, seed, n_frames=min(_MOST_FRAMES, _SAMPLED_VALUES // model.size))
    if pairs.energy.std() > _UNEVEN * pairs.energy.mean():  # as under a beam
        pairs = _pairs(model, box, symbols, seed, n_frames=_MOST_FRAMES, n_points=_MOST_FRAMES)
    lobes = Lobes(pairs)
    fields: dict[str, Any] = {}
    for axis, name in enumerate(model.names):
        if pairs.free[axis]:
            integral = Integral(lobes, axis)
            mses = [integral.mse(level) for level in tracked(snr.flat, "Ziv-Zakai")]
            fields[f"{name}_std"] = np.sqrt(mses).reshape(snr.shape)[()]
            fields[f"{name}_threshold_db"] = integral.threshold_db()
        else:
            fields[f"{name}_std"] = np.zeros(snr.shape)[()]
            fields[f"{name}_threshold_db"] = -np.inf
    return ZivZakaiBound(snr_db=10 * np.log10(snr), label=link.label, left_out=tuple(left_out), **fields)


def _pairs(
    model: LinkModel,
    box: Array,
    symbols: ArrayLike | SymbolSource | None,
    seed: int,
    n_frames: int,
    n_points: int = 16,
) -> Pairs:
    """Spread the frames given, or `n_frames` drawn from a source, over the window `box`.

    Each frame gets one point in the window, so a few frames are repeated to give up to `n_points` points.
    """
    if symbols is None or isinstance(symbols, SymbolSource):
        rng = np.random.default_rng(checks.integer("seed", seed))
        sent = model.streams.draw(rng, max(_FEWEST_FRAMES, n_frames), symbols)
    else:
        sent, _ = model.shapes.sent(symbols)
    repeats = max(1, min(n_points, n_frames) // len(sent))
    sent = np.tile(sent, (repeats, 1))
    steps_per_axis = (box[1] - box[0]) / spacings(model)
    map_size = np.prod(2 * steps_per_axis + 1) / 2
    work = len(sent) * (2 * model.size * steps_per_axis.sum() + map_size / 2)
    checks.size_limit(
        "The Ziv-Zakai bound's work, frames × symbols × offsets,", work, MAX_WORK, "narrow the window"
    )
    checks.size_limit("The Ziv-Zakai bound's map of offsets", map_size, MAX_MAP_SIZE, "narrow the window")
    return Pairs(model, sent, box)
