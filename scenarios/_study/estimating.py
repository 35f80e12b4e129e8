"""One estimator on the same trials at every SNR, with its answers checked and put in one shape."""

from typing import Any, NamedTuple

import numpy as np

from estimators import Estimate, Estimator
from estimators._core import SnrCurve, estimate_curve, places_of
from waveforms import Link
from waveforms._core import Array, LinkModel, Reception, checks, model_of, tracked


class Estimates(NamedTuple):
    """An `Estimate` as arrays. A slot is the room for one target in a trial.

    Attributes
    ----------
    places : ndarray, shape (trials, slots, D)
        The estimated coordinates, in SI.
    gains : ndarray, shape (trials, slots), or None
        The complex gains, if the estimator gives them.
    claimed : ndarray of bool, shape (trials, slots)
        Which slots hold a target. All do, unless the estimator is `detecting`.
    converged : ndarray of bool, shape (trials, slots)
        Whether the search converged.
    at_edge : ndarray of bool, shape (trials, slots), or None
        Whether the estimate lies on the window's edge, if the estimator says.
    detecting : bool
        Whether the estimator decides the number of targets.
    beats_echo : bool or ndarray of bool
        Which estimates are known to fit better than the echo that was sent.
    unbounded : bool or ndarray of bool, shape (D,)
        The coordinates in which +inf is an estimate like any other, as a distance in the far field is.
    """

    places: Array
    gains: Array | None
    claimed: Array
    converged: Array
    at_edge: Array | None
    detecting: bool
    beats_echo: Any = False
    unbounded: Any = False

    @classmethod
    def concatenate(cls, parts: list["Estimates"]) -> "Estimates":
        """Join the trials of `parts` that have one `layout`, without their gains and `beats_echo`."""
        first = parts[0]
        return cls(
            places=np.concatenate([part.places for part in parts]),
            gains=None,
            claimed=np.concatenate([part.claimed for part in parts]),
            converged=np.concatenate([part.converged for part in parts]),
            at_edge=None if first.at_edge is None else np.concatenate([part.at_edge for part in parts]),
            detecting=first.detecting,
            unbounded=first.unbounded,
        )

    @property
    def layout(self) -> tuple[int, bool, bool]:
        """The number of slots, `detecting`, and whether `at_edge` is given."""
        return self.n_slots, self.detecting, self.at_edge is not None

    @property
    def n_slots(self) -> int:
        """The most targets that a trial can hold."""
        return int(self.claimed.shape[1])

    @property
    def usable(self) -> Array:
        """The claimed slots whose place is finite, or in the far field."""
        is_valid = np.isfinite(self.places) | (np.isposinf(self.places) & self.unbounded)
        return self.claimed & is_valid.all(axis=2)

    def paths(self, model: LinkModel) -> tuple[Array, Array]:
        """Return the nearest coordinates that the link can model, in working units, and the gains.

        A slot without an estimate has the gain 0.
        """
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
    *,
    gains: bool,
    probe: bool,
) -> list[Estimates]:
    """Return what the estimator called `name` finds at each SNR.

    `levels`, `symbols`, `gains` and `probe` are as for `SnrCurve`. If a frame is echo + level·noise and the
    estimator needs no noise power, it gets all the SNRs at once, so that it can share work between them.
    """
    model = model_of(link)
    noise_powers = (levels[:, 0] ** 2).tolist()
    # A user's hook may keep the power and return the same object, so it is called before each estimate.
    built_in_hook = type(estimator).with_noise_power.__module__.startswith("estimators.")
    if (
        built_in_hook
        and not reception.stages
        and all(estimator.with_noise_power(noise_power) is estimator for noise_power in noise_powers)
    ):
        echo = model.shapes.as_received(reception.echo)
        noise = model.shapes.as_received(reception.noise)
        curve = SnrCurve(echo, noise, levels, model.shapes.as_sent(symbols), gains, probe)
        estimates = estimate_curve(estimator, link, curve)
    else:
        estimates = []
        for level, noise_power in tracked(zip(levels, noise_powers, strict=True), "SNR"):
            tuned = estimator.with_noise_power(noise_power)
            if tuned is not estimator and np.ptp(level) > 1e-9 * level[0]:
                raise ValueError(
                    f"estimators[{name!r}] takes a known noise power, but that follows the first target's "
                    "|gain|, which changes between trials; hold the noise still with snr_reference=, or "
                    "estimate it."
                )
            received = model.shapes.as_received(reception.received(level))
            estimates.append(tuned.estimate(link, received, model.shapes.as_sent(symbols).copy()))
    return [checked_estimates(name, estimate, model, len(symbols)) for estimate in estimates]


def checked_estimates(name: str, estimate: Estimate, model: LinkModel, trials: int) -> Estimates:
    """Check what the estimator called `name` returned for so many `trials`, and return it as arrays."""
    if not isinstance(estimate, Estimate):
        raise TypeError(f"estimators[{name!r}] returned {checks.show(estimate)}; return an Estimate.")
    places = places_of(estimate, model)
    shape = np.shape(estimate.delay)
    if shape[:1] != (trials,) or len(shape) > 2:
        raise ValueError(
            f"estimators[{name!r}] returned shape {shape} for {trials} frames; "
            "return one value per frame, with a last axis for several targets."
        )
    detecting = estimate.detected is not None
    unbounded = np.array(model.names) == "distance"
    if not places.size:  # as from a detector that found nothing in any frame
        return Estimates(
            places=np.full((trials, 1, places.shape[-1]), np.nan),
            gains=None if estimate.gain is None else np.zeros((trials, 1), complex),
            claimed=np.zeros((trials, 1), bool),
            converged=np.ones((trials, 1), bool),
            at_edge=None,
            detecting=detecting,
            unbounded=unbounded,
        )

    def by_slot(values: Any) -> Array:
        return np.reshape(values, (trials, -1))

    converged = by_slot(estimate.converged)
    claimed = by_slot(estimate.detected) if detecting else np.ones(converged.shape, bool)
    return Estimates(
        places=places.reshape(*claimed.shape, -1),
        gains=None if estimate.gain is None else by_slot(estimate.gain),
        claimed=claimed,
        converged=converged,
        at_edge=None if estimate.at_edge is None else by_slot(estimate.at_edge),
        detecting=detecting,
        beats_echo=estimate._beats_echo,
        unbounded=unbounded,
    )
