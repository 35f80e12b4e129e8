"""The AFDM single-pilot estimator."""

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

# The errors allowed of noise-free readings, in bins: with fractions their RMS, and without them the worst.
_RMS, _WORST = 0.1, 0.7


@attrs.frozen
class PilotPeak(Estimator):
    """Read delay and Doppler from where one AFDM pilot lands: v − C·d subcarriers from its own.

    That offset is minus the equivalent delay. It names one whole delay and one whole Doppler if the
    window is under C subcarrier spacings wide. Symbols of a frame add in power. The rule is first tried
    on noise-free echoes from across the window, and a warning says if it misreads them.

    Parameters
    ----------
    interpolate : also read the fractions, from the ratio of the peak to its stronger neighbour: one
        subcarrier away for Doppler, and C away for delay. False gives whole samples and spacings.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    interpolate: bool = attrs.field(default=True, kw_only=True, validator=checks.field(checks.flag))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model, size, wraps = one_antenna("PilotPeak", link), link.waveform.n_subcarriers, _whole_wraps(link)
        observed, sent, shape = model.shapes.pair(received, symbols)
        used = _columns(model, sent).sum(axis=1)
        if np.any(used != 1):
            raise UnsuitableLinkError(
                f"PilotPeak needs one pilot, but the symbols use {used.max()} subcarriers; "
                "send Pilot(), or use MaximumLikelihood."
            )
        box = model.units.box(self.window)
        offsets = _whole_points(box, size) @ (-wraps, 1)
        self._warn_if_misread(model, wraps, box, sent)
        if len(np.unique(offsets % size)) < len(offsets):
            warnings.warn(
                f"The window is wider than one pilot of {link.waveform.label} can tell apart: two of its "
                f"points land on one subcarrier. Keep it to {abs(wraps)} whole Doppler bins and "
                f"{size // abs(wraps)} whole delays, or raise C.",
                AmbiguityWarning,
                stacklevel=2,
            )
        found, gains = self._read(model, wraps, box, observed, sent)[:, None], []
        for part in batches(len(sent), model.size):
            echoes = model.echoes(sent[part])
            gains.append(fit_gains(echoes, echoes.project(observed[part]), found[part])[0])
        return in_si(
            model, box, [Paths(found, np.concatenate(gains), power(observed).max(axis=1) > 0)], shape
        )

    def _read(self, model: LinkModel, wraps: int, box: Array, received: Array, sent: Array) -> Array:
        size, frames = model.waveform.n_subcarriers, np.arange(len(received))
        points, pilot = _whole_points(box, size), _columns(model, sent).argmax(axis=1)
        offsets, profile = points @ (-wraps, 1), power(received).reshape(len(received), -1, size).sum(axis=1)
        best = profile[frames[:, None], (pilot[:, None] + offsets) % size].argmax(axis=1)
        found, peak = points[best].astype(float), pilot + offsets[best]
        for axis, step in enumerate((-wraps, 1) if self.interpolate else ()):
            found[:, axis] += _fraction(
                *(np.sqrt(profile[frames, (peak + k * step) % size]) for k in (-1, 0, 1))
            )
        return np.clip(found, *box)

    def _warn_if_misread(self, model: LinkModel, wraps: int, box: Array, sent: Array) -> None:
        """Warn of a link that the rule misreads, in the part of `box` where no two points are twins."""
        middle = np.round(box.mean(axis=0))
        reach = (np.array([model.waveform.n_subcarriers // abs(wraps), abs(wraps)]) - 1) // 2 + 0.4
        inner = np.clip([middle - reach, middle + reach], *box)
        count = int(np.clip(2**21 // model.size, 16, 256))
        truth, frames = (
            np.random.default_rng(0).uniform(inner[0], inner[1], (count, 2)),
            np.arange(count) % len(sent),
        )
        errors = []
        for part in batches(count, model.size):
            echoes = model.echoes(sent[frames[part]])
            received = echoes.restore(echoes.echo(*truth[part].T))
            errors.append(np.abs(self._read(model, wraps, inner, received, sent[frames[part]]) - truth[part]))
        worst, rms = np.vstack(errors).max(axis=0), np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0)).max()
        if rms > _RMS if self.interpolate else worst.max() > _WORST:
            reason = (
                "the neighbours that give the two fractions overlap at so small a C; use a C of 5 or more"
                if self.interpolate and abs(wraps) < 5
                else "the echo does not land where whole delays and Dopplers put it; use another channel"
            )
            warnings.warn(
                f"PilotPeak misreads noise-free targets of {model.waveform.label} in the "
                f"{model.channel.label} channel by up to {worst[0]:.2f} samples and {worst[1]:.2f} "
                f"subcarrier spacings: {reason}, or MaximumLikelihood.",
                stacklevel=3,
            )


def one_antenna(owner: str, link: Link) -> LinkModel:
    """The model of a link that measures delay and Doppler alone."""
    model = model_of(link)
    if len(model.coordinates) > 2:
        raise UnsuitableLinkError(
            f"{owner} reads one antenna's grid, but the link ({link.label}) measures {model.names[-1]} too; "
            "use MatchingPursuit, PilotAidedML or MaximumLikelihood."
        )
    return model


def _columns(model: LinkModel, sent: Array) -> Array:
    """The subcarriers that each frame uses, as a mask."""
    return (sent != 0).reshape(len(sent), -1, model.waveform.n_subcarriers).any(axis=1)


def _whole_points(box: Array, size: int) -> Array:
    """The whole delays and Dopplers nearest to some point of `box`, the middle Dopplers first."""
    first, last = np.round(box).astype(int)
    checks.size_limit(
        "The number of whole bins in the window", np.prod(last - first + 1), 16 * size, "narrow it"
    )
    points = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1).T
    return points[np.argsort(np.abs(points[:, 1] - box[:, 1].mean()), kind="stable")]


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
