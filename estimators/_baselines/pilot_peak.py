"""The AFDM single-pilot estimator."""

import warnings

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, Fit, UnsuitableLinkError, in_si
from estimators._search.likelihood import fit_gains
from estimators._search.uniqueness import AmbiguityWarning
from waveforms import Link
from waveforms._core import Array, SearchWindow, as_window, batches, checks, daft_rates, model_of, power


@attrs.frozen
class PilotPeak(Estimator):
    """Read delay and Doppler from where one AFDM pilot lands: v − C·d subcarriers from its own.

    That offset is minus the equivalent delay. It names one whole delay and one whole Doppler if the
    window is under C subcarrier spacings wide. Symbols of a frame add in power.

    Parameters
    ----------
    interpolate : also read the fractions, from the ratio of the peak to its stronger neighbour: one
        subcarrier away for Doppler, and C away for delay. False gives whole samples and spacings.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    interpolate: bool = attrs.field(default=True, kw_only=True, validator=checks.field(checks.flag))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model, size, wraps = model_of(link), link.waveform.n_subcarriers, _whole_wraps(link)
        heard, sent, shape = model.pair(received, symbols)
        used = (sent != 0).reshape(len(sent), -1, size).any(axis=1)
        if np.any(used.sum(axis=1) != 1):
            raise UnsuitableLinkError(
                f"PilotPeak needs one pilot, but the symbols use {used.sum(axis=1).max()} subcarriers; "
                "send Pilot(), or use MaximumLikelihood."
            )
        box = model.box(self.window)
        first, last = np.round(box).astype(int)
        checks.size_limit(
            "The number of whole bins in the window", np.prod(last - first + 1), 16 * size, "narrow it"
        )
        points = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1).T
        points = points[np.argsort(np.abs(points[:, 1] - box[:, 1].mean()), kind="stable")]
        offsets = points[:, 1] - wraps * points[:, 0]
        if len(np.unique(offsets % size)) < len(offsets):
            warnings.warn(
                f"The window is wider than one pilot of {link.waveform.label} can tell apart: two of its "
                f"points land on one subcarrier. Keep it to {abs(wraps)} whole Doppler bins and "
                f"{size // abs(wraps)} whole delays, or raise C.",
                AmbiguityWarning,
                stacklevel=2,
            )
        profile, frames = power(heard).reshape(len(heard), -1, size).sum(axis=1), np.arange(len(heard))
        pilot = used.argmax(axis=1)
        best = profile[frames[:, None], (pilot[:, None] + offsets) % size].argmax(axis=1)
        found, peak = points[best].astype(float), pilot + offsets[best]
        for axis, step in enumerate((-wraps, 1) if self.interpolate else ()):
            found[:, axis] += _fraction(
                *(np.sqrt(profile[frames, (peak + k * step) % size]) for k in (-1, 0, 1))
            )
        found = np.clip(found, *box)[:, None]
        gains = []
        for part in batches(len(sent), model.size):
            echoes = model.echoes(sent[part])
            gains.append(fit_gains(echoes, echoes.project(heard[part]), found[part])[0])
        return in_si(model, box, [Fit(found, np.concatenate(gains), profile.any(axis=1))], shape)


def _whole_wraps(link: Link) -> int:
    rates = daft_rates(link.waveform)
    wraps = 0 if rates is None else 2 * link.waveform.n_subcarriers * rates[0]
    if round(wraps) == 0 or abs(wraps - round(wraps)) > 1e-9:
        raise UnsuitableLinkError(
            f"PilotPeak needs AFDM with a whole C other than 0, but the waveform is {link.waveform.label}; "
            "use MatchedFilter or MaximumLikelihood."
        )
    return round(wraps)


def _fraction(before: Array, peak: Array, after: Array) -> Array:
    """The offset of a sinc's centre from its highest sample: neighbour/(peak + neighbour)."""
    neighbour = np.maximum(before, after)
    return np.sign(after - before) * np.divide(
        neighbour, peak + neighbour, out=np.zeros(len(peak)), where=peak > 0
    )
