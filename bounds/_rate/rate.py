"""The rate of a link's frame, in one scene or as a mean over many."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.blocks import Blocks, Moments, PathSet, moments_of
from bounds._fisher.method import MAX_BLOCK, Method
from bounds._fisher.parameters import ParameterOrder
from bounds._rate.estimation import WithErrors, channel_errors
from bounds._rate.exact import exact_nats
from bounds._rate.hardware import Distortion, costly_impairments, distortion_of
from bounds._rate.receiver import RECEIVERS, Receiver
from bounds._rate.sampled import sampled_nats
from waveforms import PSK, Constellation, Gaussian, Link, SymbolSource
from waveforms._core import (
    ECHO_PARTS,
    MAX_TARGETS,
    Array,
    DataOperator,
    Draw,
    LinkModel,
    Mean,
    Sampler,
    SceneLike,
    Source,
    Usage,
    checks,
    model_of,
    tracked,
    unwrapped,
)

CSI = ("perfect", "estimated")
SETTLED = 0.004  # the relative standard error of a mean over a scene: 99% of them are within 1%
_MOST_DRAWS = 2**16
_COUPLED = 512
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
    """Bits for each sample sent, prefixes included.

    For Gaussian data, with G = H·diag(√data power) and A = I + Gᴴ·G/N0, the best receiver gets log2 det A a
    frame, and one that decodes each symbol from its LMMSE estimate gets −Σ log2 (A⁻¹)_ii. With arrays, H runs
    from all streams to all elements. A large frame is sampled, to within 1%, and has the limits of
    `crb(..., data="unknown")`.

    The link's impairments count as noise: what is left of simulated frames once the ideal echo is fitted to
    them (Bussgang, 1952). A gain that is common to a frame, and a `FrequencyOffset`, cost nothing.

    Parameters
    ----------
    targets : the paths, or any scene. Over a random one this is the mean rate, to about 1%, by `seed`.
    snr_db : a number or an array, whose shape the result has.
    symbols : a `PilotFrame`, or any source that states its moments (default: the waveform's own). Its
        mean is the pilots, which carry nothing. Its own alphabet plays no part.
    receiver : "optimal" or "lmmse".
    constellation : the data's alphabet, if not Gaussian. LMMSE then gets its mutual information at each
        symbol's SINR. For the best receiver the result is an upper bound: the lesser of the Gaussian rate
        and what the symbols would carry without interference.
    csi : "perfect" is for a receiver that knows H. "estimated" counts the error of H, at the unknown-data
        bound, as noise. That is no bound but an approximation: good to about 2% while an estimator reaches
        the CRB, and too high below its threshold. Hassibi and Hochwald, 2003, treat flat fading likewise.
    known : the parameters that need no estimating, as for `crb`.
    snr_reference : the gain whose SNR is `snr_db`. By default the scene's own, or the first path's.
    return_error : give (rate, standard error). The error is 0 if nothing was sampled.
    tolerance : the relative standard error at which draws of a scene, or of impaired frames, stop.

    >>> from waveforms import OFDM, CyclicChannel, Target
    >>> link = Link(OFDM(n_subcarriers=12, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> print(f"{achievable_rate(link, Target(delay=1e-6), snr_db=0):.3f}")  # log2(1 + 1) × 12/16
    0.750
    """
    model, snr, seed = model_of(link), checks.snr(snr_db), checks.integer("seed", seed)
    checks.choice("receiver", receiver, RECEIVERS)
    tolerance = checks.real("tolerance", tolerance, 1e-4, 1)
    sampler = Sampler.of(targets, [link], snr_reference)
    first, moments = first_draws(sampler, link), moments_of(model, symbols)
    alphabet = _alphabet(model, constellation)
    rng, errors, rough = np.random.default_rng(seed), [0.0], list[bool]()
    given = ParameterOrder(model.coordinates, first.gains.shape[1], True).mask("known", known)
    if checks.choice("csi", csi, CSI) == "estimated":
        _require_estimable(model, moments, given)

    def result(rate: Array, error: float) -> Any:
        return (rate[()], error * rate) if checks.flag("return_error", return_error) else rate[()]

    if not moments.power.any() or not snr.size:
        return result(np.zeros(snr.shape), 0)

    def nats(scene: PathSet) -> Array:
        if not costly_impairments(link):
            return distorted_nats(scene, Distortion())
        Method.of(link, moments, scene)  # refuses what is too large, before any simulation
        accuracy = max(tolerance, DRAW_TOLERANCE) if sampler.random else tolerance
        by_snr = []
        hardware_seed = rng.integers(2**63)  # the same frames at every SNR make a smooth curve
        for level in scene.snr:
            paths = scene._replace(snr=np.array([level]))
            hardware_rng = np.random.default_rng(hardware_seed)
            distortion = distortion_of(link, moments, paths, alphabet, hardware_rng, accuracy)
            by_snr.append(distorted_nats(paths, distortion))
        return np.concatenate(by_snr)

    def distorted_nats(ideal: PathSet, distortion: Distortion) -> Array:
        scene = ideal.scaled(distortion.snr_factor)
        decoder = Receiver(receiver, alphabet, model.real_symbols, distortion.share)
        method, wrong = Method.of(link, moments, scene), None
        if csi == "estimated":
            matched = ideal.scaled(distortion.matched_factor)
            wrong, unresolved = channel_errors(
                link, symbols, moments, matched, given, int(rng.integers(2**63))
            )
            rough.append(unresolved)
            method = _for_errors(method, model, moments, scene)

        def sampled(operator: DataOperator, budget: float) -> tuple[Array, float]:
            if wrong is None:
                return sampled_nats(operator, scene.noise, decoder, rng, budget)
            each = [
                sampled_nats(
                    WithErrors(operator, moments.pilots, own),
                    level,
                    decoder,
                    rng,
                    budget / len(wrong) / (1 + 2 * len(own)),
                )
                for own, level in zip(wrong, scene.noise[:, None], strict=True)
            ]
            return np.concatenate([found for found, _ in each]), max(error for _, error in each)

        found, error = method.run(lambda blocks: (exact_nats(blocks, decoder, wrong), 0.0), sampled)
        errors.append(float(np.hypot(error, distortion.error)))
        return found

    def rates(draw: Draw) -> Array:
        scenes = (
            PathSet(model.units.to_working(at), gains, snr.ravel() * own)
            for at, gains, own in tracked(draw.each(), "scene")
        )
        return np.array(list(map(nats, scenes))) / np.log(2) / link.waveform.n_samples

    if sampler.random:
        mean = sampler.mean(
            rates, model.names, seed, error=tolerance, enough=lambda done: len(done) >= _MOST_DRAWS
        )
    else:
        mean = Mean(rates(first)[0], max(errors), 1)
    if any(rough):
        warnings.warn(
            "The frame cannot tell the paths' parameters apart, as when they lie far closer than a "
            "resolution cell, so this rate is rough: it may be off by 0.3 bits.",
            stacklevel=2,
        )
    if first.noise_note:
        warnings.warn(f"In this scene {first.noise_note}", stacklevel=2)
    if sampler.random and mean.error > 1.25 * tolerance:
        warnings.warn(
            f"The rate is uncertain by {2 * mean.error:.1%} after {mean.draws} draws.", stacklevel=2
        )
    elif costly_impairments(link) and mean.error > 2.5 * tolerance:
        warnings.warn(f"The impairments leave the rate uncertain by {2 * mean.error:.1%}.", stacklevel=2)
    if constellation is None and isinstance(symbols, SymbolSource):
        _warn_if_beyond(
            link, symbols, mean.values.max() * link.waveform.n_samples / np.count_nonzero(moments.power)
        )
    return result(mean.values.reshape(snr.shape), mean.error)


def _require_estimable(model: LinkModel, moments: Moments, known: Array) -> None:
    if model.real_symbols:
        raise ValueError(
            f"csi='estimated' takes the data to be circular, but those of {model.waveform.label} are real; "
            "pass csi='perfect'."
        )
    if not moments.pilots.any() and not known[1 :: 2 + len(model.units.cell)].any():
        raise ValueError(
            "csi='estimated' needs pilots, or the channel's phase cannot be told from the data's; pass a "
            "PilotFrame as symbols."
        )


def _for_errors(method: Method, model: LinkModel, moments: Moments, scene: PathSet) -> Method:
    """An error in the pilots' echo couples the blocks. That matters in a short frame alone.

    Q is as large as a block's values received, so many elements leave only the sampled way.
    """
    if max(model.size, model.sent_size) <= _COUPLED:
        return Method(Blocks.whole(model, moments, scene), None, method.work)
    if method.blocks is not None and method.blocks.model.size > MAX_BLOCK:
        return Method(None, DataOperator(model, scene.coords, scene.relative, moments.power[0]), np.inf)
    return method


def _alphabet(model: LinkModel, constellation: object) -> Constellation | None:
    if constellation is None or type(constellation) is Gaussian:
        return None
    alphabet = checks.instance("constellation", constellation, Constellation, "QAM(16)")
    if type(alphabet).draw is not Constellation.draw:
        raise ValueError(
            f"{type(alphabet).__name__}.draw is overridden, but a rate goes by points and probabilities; "
            "pass constellation=Constellation(points, probabilities=...)."
        )
    if model.real_symbols and np.abs(alphabet.points.imag).max() > 1e-9:
        raise ValueError(
            f"constellation={alphabet!r} is complex, but {model.waveform.label} carries real symbols; pass "
            "real points."
        )
    return alphabet


def _warn_if_beyond(link: Link, symbols: SymbolSource, bits: float) -> None:
    """Warn if `symbols` names an alphabet that plainly cannot carry so many `bits` a data symbol."""
    data = unwrapped(symbols, (link.waveform.n_symbols, link.waveform.n_subcarriers))[2]
    usual = data is not symbols and data == PSK(4)  # what a frame holds if it is told nothing
    if isinstance(data, Constellation) and not usual and bits > (most := np.log2(len(data.points))):
        warnings.warn(
            f"This rate is for Gaussian data: {bits:.3g} bits a symbol, where {data!r} carries {most:.3g} at "
            "most. Pass that as constellation= for its own rate, or constellation=Gaussian() to keep this "
            "one.",
            stacklevel=3,
        )


def first_draws(sampler: Sampler, link: Link) -> Draw:
    """A few draws of a random scene, or the one of a fixed scene, if bounds and rates can take them."""
    _USAGE.check_link(link)
    draw = sampler.first(model_of(link).names, 16 if sampler.random else 1)
    if not draw.gains.size:
        raise ValueError(f"targets={checks.show(sampler.targets)} is empty; pass at least one Target.")
    checks.size_limit(
        "For bounds and rates, the number of paths", draw.gains.shape[1], MAX_TARGETS, "pass fewer"
    )
    model_of(link).units.to_working(draw.places)
    return draw
