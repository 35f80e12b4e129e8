"""The single-pilot estimator of AFDM, from the input-output relation of Bemani et al., 2023.

A target with a delay of d samples and a Doppler of v subcarrier spacings moves a pilot by v − C·d
subcarriers. Here C, called `wraps` in the code, is the number of times that a chirp wraps around the band.
The strongest received subcarrier therefore gives both d and v, without any correlation.
"""

import warnings

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, Paths, UnsuitableLinkError, in_si
from estimators._search.likelihood import fit_gains
from estimators._search.uniqueness import AmbiguityWarning
from waveforms import Link
from waveforms._core import (
    Array,
    LinkModel,
    SearchWindow,
    as_window,
    batches,
    checks,
    daft_rates,
    model_of,
    power,
)

# The errors allowed in noise-free readings, in bins. Rounding to whole bins gives errors of 0.5 by itself.
_MAX_RMS_ERROR = 0.1  # with interpolation
_MAX_WORST_ERROR = 0.7  # without it


@attrs.frozen
class PilotPeak(Estimator):
    """Read delay and Doppler from where one AFDM pilot lands: v − C·d subcarriers from its own.

    That offset is minus the equivalent delay. It identifies one whole delay and one whole Doppler if the
    window is less than C subcarrier spacings wide. The powers of a frame's symbols are added. The rule is
    first tried on noise-free echoes from across the window, and a warning says if it misreads them.

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate to search.
    interpolate : bool, default True
        Whether to read the fractions too, from the ratio of the peak to its stronger neighbour. That is one
        subcarrier away for Doppler, and C away for delay. False gives whole samples and spacings.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import PilotPeak, SearchWindow
    >>> from waveforms import AFDM, Link, Target
    >>> waveform = AFDM.from_wraps(5, n_subcarriers=64, sample_rate=1e6, prefix_length=4)
    >>> link = Link(waveform)
    >>> x = np.eye(64)[0]  # one pilot
    >>> y = link.echo(x, Target(delay=2e-6, doppler=15625))
    >>> window = SearchWindow(delay=(0, 4e-6), doppler=(-20e3, 20e3))
    >>> estimate = PilotPeak(window).estimate(link, y, x)
    >>> print(f"{estimate.delay * 1e6:.1f} µs, {estimate.doppler / 1e3:.1f} kHz")
    2.0 µs, 15.6 kHz
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    interpolate: bool = attrs.field(default=True, kw_only=True, validator=checks.field(checks.flag))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = one_antenna("PilotPeak", link)
        n_subcarriers = link.waveform.n_subcarriers
        wraps = _whole_wraps(link)
        observed, sent, shape = model.shapes.pair(received, symbols)
        n_used = _used_subcarriers(model, sent).sum(axis=1)
        if np.any(n_used != 1):
            raise UnsuitableLinkError(
                f"PilotPeak needs one pilot, but the symbols use {n_used.max()} subcarriers; "
                "send Pilot(), or use MaximumLikelihood."
            )
        box = model.units.box(self.window)
        offsets = _whole_points(box, n_subcarriers) @ (-wraps, 1)
        self._warn_if_misread(model, wraps, box, sent)
        if len(np.unique(offsets % n_subcarriers)) < len(offsets):
            warnings.warn(
                f"The window is too wide for one pilot of {link.waveform.label}: two of its "
                f"points land on one subcarrier. Keep it to {abs(wraps)} whole Doppler bins and "
                f"{n_subcarriers // abs(wraps)} whole delays, or raise C.",
                AmbiguityWarning,
                stacklevel=2,
            )

        coords = self._read(model, wraps, box, observed, sent)[:, None]
        gains = []
        for frames in batches(len(sent), model.size):
            echoes = model.echoes(sent[frames])
            gains.append(fit_gains(echoes, echoes.project(observed[frames]), coords[frames])[0])
        has_signal = power(observed).max(axis=1) > 0
        return in_si(model, box, [Paths(coords, np.concatenate(gains), has_signal)], shape)

    def _read(self, model: LinkModel, wraps: int, box: Array, received: Array, sent: Array) -> Array:
        """Return the delay and Doppler of each frame, in samples and spacings, shaped (frames, 2)."""
        n_subcarriers = model.waveform.n_subcarriers
        frames = np.arange(len(received))
        points = _whole_points(box, n_subcarriers)
        offsets = points @ (-wraps, 1)
        pilot = _used_subcarriers(model, sent).argmax(axis=1)
        profile = power(received).reshape(len(received), -1, n_subcarriers).sum(axis=1)
        best = profile[frames[:, None], (pilot[:, None] + offsets) % n_subcarriers].argmax(axis=1)
        coords = points[best].astype(float)
        if self.interpolate:
            peak = pilot + offsets[best]
            for axis, step in enumerate((-wraps, 1)):
                magnitudes = [np.sqrt(profile[frames, (peak + k * step) % n_subcarriers]) for k in (-1, 0, 1)]
                coords[:, axis] += _fraction(*magnitudes)
        return np.clip(coords, *box)

    def _noise_free_errors(self, model: LinkModel, wraps: int, box: Array, sent: Array) -> Array:
        """Return the absolute errors (trials, 2) for random targets in the unambiguous middle of `box`."""
        middle = np.round(box.mean(axis=0))
        unambiguous_bins = np.array([model.waveform.n_subcarriers // abs(wraps), abs(wraps)])
        reach = (unambiguous_bins - 1) // 2 + 0.4
        inner_box = np.clip([middle - reach, middle + reach], *box)
        n_trials = int(np.clip(2**21 // model.size, 16, 256))  # fewer for large frames, to limit the cost
        truth = np.random.default_rng(0).uniform(inner_box[0], inner_box[1], (n_trials, 2))
        frames = np.arange(n_trials) % len(sent)
        errors = []
        for trials in batches(n_trials, model.size):
            symbols = sent[frames[trials]]
            echoes = model.echoes(symbols)
            received = echoes.restore(echoes.echo(*truth[trials].T))
            errors.append(np.abs(self._read(model, wraps, inner_box, received, symbols) - truth[trials]))
        return np.vstack(errors)

    def _warn_if_misread(self, model: LinkModel, wraps: int, box: Array, sent: Array) -> None:
        """Warn if the rule has large errors on this link even without noise."""
        errors = self._noise_free_errors(model, wraps, box, sent)
        worst = errors.max(axis=0)
        if self.interpolate:
            misreads = np.sqrt(np.mean(errors**2, axis=0)).max() > _MAX_RMS_ERROR
        else:
            misreads = worst.max() > _MAX_WORST_ERROR
        if not misreads:
            return
        if self.interpolate and abs(wraps) < 5:
            reason = (
                "the neighbours that give the two fractions overlap at so small a C; use a C of 5 or more"
            )
        else:
            reason = "the echo does not land where whole delays and Dopplers put it; use another channel"
        warnings.warn(
            f"PilotPeak misreads noise-free targets of {model.waveform.label} in the "
            f"{model.channel.label} channel by up to {worst[0]:.2f} samples and {worst[1]:.2f} "
            f"subcarrier spacings: {reason}, or MaximumLikelihood.",
            stacklevel=3,
        )


def one_antenna(owner: str, link: Link) -> LinkModel:
    """Return the link's model, or refuse in the name of `owner` if it has more than delay and Doppler."""
    model = model_of(link)
    if len(model.coordinates) > 2:
        raise UnsuitableLinkError(
            f"{owner} reads one antenna's grid, but the link ({link.label}) measures {model.names[-1]} too; "
            "use MatchingPursuit, PilotAidedML or MaximumLikelihood."
        )
    return model


def _used_subcarriers(model: LinkModel, sent: Array) -> Array:
    """Return a mask (frames, N) of the subcarriers that each frame uses."""
    return (sent != 0).reshape(len(sent), -1, model.waveform.n_subcarriers).any(axis=1)


def _whole_points(box: Array, n_subcarriers: int) -> Array:
    """Return the whole delays and Dopplers nearest to some point of `box`, the middle Dopplers first."""
    first, last = np.round(box).astype(int)
    checks.size_limit(
        "The number of whole bins in the window", np.prod(last - first + 1), 16 * n_subcarriers, "narrow it"
    )
    points = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1).T
    return points[np.argsort(np.abs(points[:, 1] - box[:, 1].mean()), kind="stable")]


def _whole_wraps(link: Link) -> int:
    """Return C, which must be a whole number other than 0."""
    rates = daft_rates(link.waveform)
    wraps = 0 if rates is None else 2 * link.waveform.n_subcarriers * rates[0]
    if round(wraps) == 0 or abs(wraps - round(wraps)) > 1e-9:
        raise UnsuitableLinkError(
            f"PilotPeak needs AFDM with a whole C other than 0, but the waveform is {link.waveform.label}; "
            "use MatchedFilter or MaximumLikelihood."
        )
    return round(wraps)


def _fraction(before: Array, peak: Array, after: Array) -> Array:
    """Return the offset of a sinc's centre from its highest sample: neighbour/(peak + neighbour)."""
    neighbour = np.maximum(before, after)
    distance = np.divide(neighbour, peak + neighbour, out=np.zeros(len(peak)), where=peak > 0)
    return np.sign(after - before) * distance
