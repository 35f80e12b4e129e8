"""One estimator on the same trials at every SNR, with its answers checked and put in one shape."""

from typing import Any, NamedTuple

import numpy as np

from estimators import Estimate, Estimator
from estimators._core import SnrCurve, estimate_curve, places_of
from waveforms import Link
from waveforms._core import Array, LinkModel, Reception, checks, model_of, tracked


class Estimates(NamedTuple):
    """An `Estimate` as arrays (trials, slots), `places` with the link's coordinates on a last axis.

    `claimed` marks the slots that hold a target: all, unless the estimator is `detecting`. `beats_echo` marks
    estimates that are known to fit better than the echo that was sent.
    """

    places: Array
    gains: Array | None
    claimed: Array
    converged: Array
    at_edge: Array | None
    detecting: bool
    beats_echo: Any = False

    @property
    def usable(self) -> Array:
        """The claimed slots whose place is finite."""
        return self.claimed & np.isfinite(self.places).all(axis=2)

    def paths(self, model: LinkModel) -> tuple[Array, Array]:
        """Points, as near as the link models them, and gains. A slot without an estimate adds nothing."""
        assert self.gains is not None
        usable = self.usable & np.isfinite(self.gains)
        coords = model.units.nearest(np.where(usable[..., None], self.places, 0))
        return coords, np.where(usable, self.gains, 0)


def estimate_all(
    name: str,
    estimator: Estimator,
    link: Link,
    reception: Reception,
    levels: Array,
    symbols: Array,
    gains: bool,
    probe: bool,
) -> list[Estimates]:
    """What the estimator called `name` finds at each of the noise's `levels`.

    The rest is as for `SnrCurve`.
    """
    model, powers = model_of(link), (levels[:, 0] ** 2).tolist()
    # A user's hook may keep the power and return the same object, so it is called before each estimate.
    ours = type(estimator).with_noise_power.__module__.startswith("estimators.")
    if (
        ours
        and not reception.stages
        and all(estimator.with_noise_power(each) is estimator for each in powers)
    ):
        echo, noise = model.shapes.as_received(reception.echo), model.shapes.as_received(reception.noise)
        estimates = estimate_curve(
            estimator, link, SnrCurve(echo, noise, levels, model.shapes.as_sent(symbols), gains, probe)
        )
    else:
        estimates = []
        for level, noise_power in tracked(zip(levels, powers, strict=True), "SNR"):
            tuned = estimator.with_noise_power(noise_power)
            if tuned is not estimator and np.ptp(level) > 1e-9 * level[0]:
                raise ValueError(
                    f"estimators[{name!r}] takes a known noise power, but that follows the first target's "
                    "|gain|, which changes between trials; hold the noise still with snr_reference=, or "
                    "estimate it."
                )
            received = model.shapes.as_received(reception.received(level))
            estimates.append(tuned.estimate(link, received, model.shapes.as_sent(symbols).copy()))
    return [found_in(name, each, model, len(symbols)) for each in estimates]


def found_in(name: str, estimate: Estimate, model: LinkModel, trials: int) -> Estimates:
    """The `estimate` of so many `trials`, checked."""
    if not isinstance(estimate, Estimate):
        raise TypeError(f"estimators[{name!r}] returned {checks.show(estimate)}; return an Estimate.")
    places, shape = places_of(estimate, model), np.shape(estimate.delay)
    if shape[:1] != (trials,) or len(shape) > 2:
        raise ValueError(
            f"estimators[{name!r}] returned shape {shape} for {trials} frames; "
            "return one value a frame, with a last axis for several targets."
        )
    if not places.size:  # as from a detector that found nothing in any frame
        none, nowhere = np.zeros((trials, 1), bool), np.full((trials, 1, places.shape[-1]), np.nan)
        gains = None if estimate.gain is None else none + 0j
        return Estimates(nowhere, gains, none, ~none, None, estimate.detected is not None)
    gains, detected, at_edge = (
        None if each is None else np.reshape(each, (trials, -1))
        for each in (estimate.gain, estimate.detected, estimate.at_edge)
    )
    converged = np.reshape(estimate.converged, (trials, -1))
    claimed = np.ones(converged.shape, bool) if detected is None else detected
    return Estimates(
        places.reshape(*claimed.shape, -1),
        gains,
        claimed,
        converged,
        at_edge,
        detected is not None,
        estimate._beats_echo,
    )
