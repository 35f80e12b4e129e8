"""The achievable rate of a link's frame, in one scene or as a mean over many.

The rates are those of a linear Gaussian channel with the optimal or the LMMSE receiver (Tse and Viswanath,
2005). decoding.py computes them for given paths. This module checks the arguments and averages over a scene.
"""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.blocks import Channels
from bounds._fisher.parameters import ParameterOrder
from bounds._fisher.paths import Moments, PathSet, moments_of
from bounds._rate.decoding import Decoding
from bounds._rate.hardware import costly_impairments
from bounds._rate.receiver import RECEIVERS
from waveforms import PSK, Constellation, Gaussian, Link, SymbolSource
from waveforms._core import (
    ECHO_PARTS,
    MAX_TARGETS,
    Array,
    Draw,
    LinkModel,
    Mean,
    Sampler,
    SceneLike,
    Source,
    Usage,
    checks,
    model_of,
    unwrapped,
)

CSI = ("perfect", "estimated")
SETTLED = 0.004  # the relative standard error of a mean over a scene: 99% of them are within 1%
_MOST_DRAWS = 2**16
_CHEAP_SHARE = 0.9  # of the tolerance, for the mean with a known channel; the ratio to it varies far less
ROUGH_RATE = (
    "The frame cannot tell the paths' parameters apart, as when they lie far closer than a resolution "
    "cell, so this rate is rough: it may be off by 0.3 bits."
)
DRAW_TOLERANCE = 0.02  # for the hardware's effect in one draw of a random scene, whose errors average out
_USAGE = Usage(
    "the rate",
    (*ECHO_PARTS, "impairments"),
    reasons={"clutter": "rates, trade-offs and designs are for white noise"},
)


def achievable_rate(
    link: Link,
    targets: SceneLike,
    *,
    snr_db: ArrayLike,
    symbols: Source | None = None,
    receiver: str = "optimal",
    constellation: Constellation | Gaussian | None = None,
    csi: str = "perfect",
    known: str | Iterable[str] = (),
    snr_reference: float | None = None,
    seed: int = 0,
    return_error: bool = False,
    tolerance: float = SETTLED,
) -> Any:
    """Compute the achievable rate in bits per transmitted sample, prefixes included.

    For Gaussian data, let G = H·diag(√data power) and A = I + Gᴴ·G/N0. The optimal receiver gets log2 det A
    bits per frame. A receiver that decodes each symbol from its LMMSE estimate gets −Σ log2 (A⁻¹)_ii. With
    arrays, H maps all streams to all elements.

    Parameters
    ----------
    link : Link
        The link. It must have no clutter.
    targets : Target, sequence of Target, or scene
        The paths. For a random scene the result is the mean rate, to about 1% by default.
    snr_db : array_like
        The SNR in dB, as a number or an array.
    symbols : PilotFrame or SymbolSource, optional
        Any source that states its moments. The default is the waveform's own. Its mean is the pilots, which
        carry no information. Its alphabet is not used: see `constellation`.
    receiver : {"optimal", "lmmse"}
        How the data are decoded.
    constellation : Constellation or Gaussian, optional
        The alphabet of the data, which is Gaussian by default. With a finite alphabet, LMMSE gets the mutual
        information at each symbol's SINR. For the optimal receiver the result is then an upper bound: the
        smaller of the Gaussian rate and what the symbols would carry without interference.
    csi : {"perfect", "estimated"}
        The channel state information. With "perfect" the receiver knows H. With "estimated" the error of H,
        at the unknown-data bound, counts as noise. That is an approximation and not a bound. It is within
        about 2% while an estimator reaches the CRB, and too high below the estimator's threshold.
    known : str or iterable of str
        The parameters that the receiver need not estimate, as for `crb`.
    snr_reference : float, optional
        The gain whose SNR is `snr_db`. The default is the scene's own reference, or the first path's gain.
    seed : int
        The seed for the draws of a random scene, for random probes and for simulated frames.
    return_error : bool
        Whether to return the standard error too.
    tolerance : float
        The relative standard error at which the draws of a scene, or of impaired frames, stop.

    Returns
    -------
    rate : float or ndarray
        The rate in bits per sample, with the shape of `snr_db`.
    error : float or ndarray
        The standard error of `rate`, only if `return_error` is true. It is 0 if nothing was sampled.

    Notes
    -----
    The rate of a large frame is estimated from random probes, to within 1%. The size limits are those of
    `crb(..., data="unknown")`.

    The link's impairments count as noise. That noise is what remains of simulated frames after the ideal echo
    is fitted to them (Bussgang, 1952). A gain that is common to a frame, and a `FrequencyOffset`, cost
    nothing. Hassibi and Hochwald (2003) likewise count the error of an estimated flat channel as noise.

    Over a random scene, the rate with `csi="estimated"` is found by a ratio estimator, unless impairments
    lower it. Many draws give the mean rate with a known channel, and fewer draws give the ratio of the two
    rates. This works in single precision wherever that leaves three digits.

    Examples
    --------
    At 0 dB each of 12 subcarriers carries log2(1 + 1) = 1 bit, and the frame has 16 samples.

    >>> from waveforms import OFDM, CyclicChannel, Link, Target
    >>> link = Link(OFDM(n_subcarriers=12, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> print(f"{achievable_rate(link, Target(delay=1e-6), snr_db=0):.3f}")
    0.750
    """
    model = model_of(link)
    snr = checks.snr(snr_db)
    seed = checks.integer("seed", seed)
    tolerance = checks.real("tolerance", tolerance, 1e-4, 1)
    return_error = checks.flag("return_error", return_error)
    sampler = Sampler.of(targets, [link], snr_reference)
    first = first_draws(sampler, link)
    moments = moments_of(model, symbols)
    decoding = Decoding(
        receivers=[checks.choice("receiver", receiver, RECEIVERS)],
        alphabet=alphabet_of(model, constellation),
        csi=checks.choice("csi", csi, CSI),
        known=ParameterOrder(model.coordinates, first.gains.shape[1], True).mask("known", known),
        accuracy=max(tolerance, DRAW_TOLERANCE) if sampler.random else tolerance,
    )
    decoding.check(model, moments)

    def result(rate: Array, error: float) -> Any:
        return (rate[()], error * rate) if return_error else rate[()]

    if not moments.power.any() or not snr.size:
        return result(np.zeros(snr.shape), 0)

    averaged = _MeanRate(link, moments, sampler, snr.ravel(), seed)
    if sampler.random:
        mean = averaged.over_scene(decoding, tolerance)
    else:
        mean = Mean(averaged.in_draws(first, [decoding])[0, 0], averaged.error, 1)
    if averaged.rough:
        warnings.warn(ROUGH_RATE, stacklevel=2)
    if first.noise_note:
        warnings.warn(f"In this scene {first.noise_note}", stacklevel=2)
    if sampler.random and mean.error > 1.25 * tolerance:
        warnings.warn(
            f"The rate is uncertain by {2 * mean.error:.1%} after {mean.draws} draws.", stacklevel=2
        )
    elif costly_impairments(link) and mean.error > 2.5 * tolerance:
        warnings.warn(f"The impairments leave the rate uncertain by {2 * mean.error:.1%}.", stacklevel=2)
    if constellation is None and isinstance(symbols, SymbolSource):
        bits_per_symbol = mean.values.max() * link.waveform.n_samples / np.count_nonzero(moments.power)
        _warn_if_beyond(link, symbols, bits_per_symbol)
    return result(mean.values.reshape(snr.shape), mean.error)


class _MeanRate:
    """Computes the rates of one frame in the draws of a scene, and notes how far they can be trusted."""

    def __init__(self, link: Link, frame: Moments, sampler: Sampler, snr: Array, seed: int) -> None:
        self.link = link
        self.frame = frame
        self.sampler = sampler
        self.snr = snr
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.error = 0.0
        self.rough = False
        self.single_precision = False

    def in_draws(self, draw: Draw, decodings: list[Decoding]) -> Array:
        """Return the bits per sample, shaped (draws, decodings, SNRs)."""
        paths = PathSet.drawn(model_of(self.link), draw, self.snr)
        derivatives = any(decoding.csi == "estimated" for decoding in decodings)
        bits = []
        for channels in Channels.batches(
            self.link, paths, three_digits=self.single_precision, derivatives=derivatives
        ):
            rates = [decoding.rates(channels, self.frame, self.rng) for decoding in decodings]
            bits.append(np.concatenate([rate.bits for rate in rates], axis=1))
            self.error = max(self.error, *(rate.error for rate in rates))
            self.rough |= any(rate.rough for rate in rates)
        return np.concatenate(bits)

    def over_scene(self, decoding: Decoding, tolerance: float) -> Mean:
        """Return the mean over a random scene, with a relative standard error of `tolerance`.

        The rate with an estimated channel follows that with a known one closely, and costs five times as
        much. So many draws give the mean of the cheap rate, and a few the ratio of the two (a ratio
        estimator).
        """
        if decoding.csi == "perfect" or costly_impairments(self.link):
            return self._mean([decoding], tolerance, lambda means: means[:, 0])
        self.single_precision = True
        known_channel = attrs.evolve(decoding, csi="perfect")
        cheap = self._mean([known_channel], _CHEAP_SHARE * tolerance, lambda means: means[:, 0])
        allowed = np.sqrt(tolerance**2 - min(cheap.error, _CHEAP_SHARE * tolerance) ** 2)
        ratio = self._mean([decoding, known_channel], allowed, _ratio_of_means)
        return Mean(cheap.values * ratio.values, float(np.hypot(cheap.error, ratio.error)), cheap.draws)

    def _mean(self, decodings: list[Decoding], tolerance: float, statistic: Callable[[Array], Array]) -> Mean:
        return self.sampler.mean(
            lambda draw: self.in_draws(draw, decodings),
            model_of(self.link).names,
            self.seed,
            error=tolerance,
            enough=lambda done: len(done) >= _MOST_DRAWS,
            statistic=statistic,
        )


def _ratio_of_means(samples: Array) -> Array:
    """Take `samples` (count, 2, SNRs) of two rates to samples of the ratio of their means, to first order."""
    numerator, denominator = samples.mean(axis=0)
    denominator = np.maximum(denominator, 1e-300)
    ratio = numerator / denominator
    return ratio + (samples[:, 0] - ratio * samples[:, 1]) / denominator


def alphabet_of(model: LinkModel, constellation: object) -> Constellation | None:
    """Check that the link can carry `constellation`, and return it, or None for Gaussian data."""
    if constellation is None or type(constellation) is Gaussian:
        return None
    alphabet = checks.instance("constellation", constellation, Constellation, "QAM(16)")
    if type(alphabet).draw is not Constellation.draw:
        raise ValueError(
            f"{type(alphabet).__name__}.draw is overridden, but a rate uses points and probabilities; "
            "pass constellation=Constellation(points, probabilities=...)."
        )
    if model.real_symbols and np.abs(alphabet.points.imag).max() > 1e-9:
        raise ValueError(
            f"constellation={alphabet!r} is complex, but {model.waveform.label} carries real symbols; pass "
            "real points."
        )
    return alphabet


def _warn_if_beyond(link: Link, symbols: SymbolSource, bits: float) -> None:
    """Warn if `symbols` names an alphabet that plainly cannot carry so many `bits` per data symbol."""
    data = unwrapped(symbols, (link.waveform.n_symbols, link.waveform.n_subcarriers))[2]
    is_default = data is not symbols and data == PSK(4)  # a frame holds QPSK unless it is given a source
    if not isinstance(data, Constellation) or is_default:
        return
    max_bits = np.log2(len(data.points))
    if bits > max_bits:
        warnings.warn(
            f"This rate is for Gaussian data: {bits:.3g} bits per symbol, where {data!r} carries "
            f"{max_bits:.3g} at most. Pass that as constellation= for its own rate, or "
            "constellation=Gaussian() to keep this one.",
            stacklevel=3,
        )


def first_draws(sampler: Sampler, link: Link) -> Draw:
    """Return a few draws of a random scene, or a fixed scene's only one, checked for bounds and rates."""
    _USAGE.check_link(link)
    draw = sampler.first(model_of(link).names, 16 if sampler.random else 1)
    if not draw.gains.size:
        raise ValueError(f"targets={checks.show(sampler.targets)} is empty; pass at least one Target.")
    checks.size_limit(
        "For bounds and rates, the number of paths", draw.gains.shape[1], MAX_TARGETS, "pass fewer"
    )
    model_of(link).units.to_working(draw.places)
    return draw
