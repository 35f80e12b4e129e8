"""The posterior Cramér-Rao bound along a track (Tichavský et al., 1998).

The recursion is that of a Kalman filter's covariance, with the pairs' Fisher information in place of a
measurement. It runs on square roots of the information. One frame may tell a range to a
millimetre and nothing of a direction whose prior is a kilometre, and the squares of those would lose the
smaller one to rounding.
"""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._position.evidence import Evidence, gather_evidence
from bounds._position.motion import NearlyConstantVelocity
from waveforms import LinkBudget, RadarPair
from waveforms._core import (
    Array,
    StateErrors,
    StateLayout,
    as_pairs,
    as_points,
    checks,
    in_space,
    require_off_nodes,
    tracked,
)

# After the matched filter, this detects a steady target nine times in ten at one false alarm in a million.
_DETECTABLE_DB = 13
_PRIOR_RANGE = (1e-9, 1e9)  # metres, and metres per second
_TABLE_METHODS = ("plot", "save", "summary", "to_csv", "to_mat", "to_pandas")  # of `scenarios.Tracking`


@attrs.frozen(eq=False, repr=False)
class TrackingBound(StateErrors):
    """The bound along a track that `tracking_crb` returns. `scenarios.Tracking.of` plots and saves it.

    Attributes
    ----------
    time : ndarray, shape (steps,)
        The time of each measurement in seconds, from 0.
    positions : ndarray, shape (steps, 2 or 3)
        The track, in metres.
    covariance : ndarray, shape (steps, parameters, parameters)
        The bound on the covariance of the position and the velocity after each measurement, in SI.
    information : ndarray, shape (steps, parameters, parameters)
        The Fisher information of each step's frames alone, in SI. It may be singular.
    notes : tuple of str
        Where a pair adds nothing, why a filter may not reach the bound, and how any impairments count.
    position_std, horizontal_std, vertical_std, velocity_std : ndarray, shape (steps,)
        The root of the summed variances along those axes, in metres and m/s.

    Examples
    --------
    >>> from waveforms import OFDM, Link
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=20e6, prefix_length=16))
    >>> pair = RadarPair(link, (0, 0), carrier=28e9)
    >>> model = {"interval": 0.1, "acceleration_density": 1, "prior_std": (10, 10)}
    >>> track = tracking_crb(pair, [(20, 10), (20.5, 10), (21, 10)], (5, 0), snr_db=15, **model)
    >>> track.parameters, track.time.tolist(), track.covariance.shape
    (('x', 'y', 'vx', 'vy'), [0.0, 0.1, 0.2], (3, 4, 4))
    """

    time: Array
    positions: Array
    covariance: Array
    information: Array
    notes: tuple[str, ...]
    _layout: StateLayout

    def __repr__(self) -> str:
        lines = [f"Root posterior Cramér-Rao bound over {self.time[-1]:g} s"]
        for step in sorted({0, len(self.time) - 1}):
            lines.append(f"  After measurement {step + 1:,}: {self._describe(itemgetter(step))}")
        lines.extend(f"Note: {note}" for note in self.notes)
        lines.append("To plot or save it, make its table with scenarios.Tracking.of(bound).")
        return "\n".join(lines)

    if not TYPE_CHECKING:  # a type checker would take this to mean that every attribute exists

        def __getattr__(self, name: str) -> Any:
            message = f"'TrackingBound' object has no attribute {name!r}"
            if name in _TABLE_METHODS:
                message += f", but its table has; use scenarios.Tracking.of(bound).{name}(...)."
            raise AttributeError(message)


def tracking_crb(
    pairs: RadarPair | Sequence[RadarPair],
    positions: ArrayLike,
    velocities: ArrayLike,
    *,
    interval: ArrayLike,
    acceleration_density: ArrayLike,
    prior_std: ArrayLike,
    accelerations: ArrayLike | None = None,
    snr_db: ArrayLike | None = None,
    budget: LinkBudget | Sequence[LinkBudget] | None = None,
    rcs: ArrayLike | None = None,
    symbols: Any = None,
    data: str = "known",
    clock: str = "known",
    seed: int = 0,
) -> TrackingBound:
    """Compute the posterior Cramér-Rao bound on a target's position and velocity along a given track.

    Each pair receives one frame at each step. With I_k the `information` of `position_crb` at step k, the
    interval T and the acceleration density q, on each axis::

        P_k = (P̄_k⁻¹ + I_k)⁻¹,    P̄_{k+1} = F·P_k·Fᵀ + Q
        F = [[1, T], [0, 1]],      Q = q·[[T³/3, T²/2], [T²/2, T]]

    P̄_0 is the prior (Tichavský et al., 1998). I_k may be singular, so one pair suffices. It
    is taken on the given track, and not averaged over random ones. The gains, any clock offsets and any
    acceleration are unknown anew at each step.

    Parameters
    ----------
    pairs : RadarPair or sequence of RadarPair
        The transmitters and receivers, with their links.
    positions : array_like, shape (steps, 2) or (steps, 3)
        The target's position at each step in metres, with as many coordinates as the nodes.
    velocities : array_like
        Its velocity in m/s, shaped like `positions`, or one vector for all steps.
    interval : float or array_like, shape (steps - 1,)
        The time from each step to the next in seconds. It is at least the length of a frame.
    acceleration_density : float or array_like
        The power spectral density of the target's random acceleration in m²/s³, for all axes or for each.
        In one second the velocity wanders by its square root. With 0 the target is known to fly straight.
    prior_std : (float, float) or array_like, shape (2, 2 or 3)
        The standard deviations of the position in metres and of the velocity in m/s, before the first
        measurement. Each is for all axes, or has one value for each.
    accelerations : array_like, optional
        The target's acceleration in m/s², given like `velocities`, for links that are `accelerating`.
    snr_db, budget, rcs, symbols, data, clock, seed : optional
        As for `position_crb`. Pass `snr_db`, or `budget` and `rcs`.

    Returns
    -------
    TrackingBound
        The bound after each measurement.

    See Also
    --------
    scenarios.Tracking : Compares, plots and saves these bounds.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel, Link
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1 / 52.08e-9, prefix_length=16), CyclicChannel())
    >>> nodes = [(0, -50, 25), (50, 0, 10), (-50, 0, 10), (0, 50, 30)]
    >>> pairs = [RadarPair(link, nodes[0], rx, carrier=28e9) for rx in nodes]
    >>> positions = (20, 10, 40) + np.outer(0.1 * np.arange(20), (5, -3, 1))
    >>> model = {"interval": 0.1, "acceleration_density": 1, "prior_std": (10, 10)}
    >>> track = tracking_crb(pairs, positions, (5, -3, 1), snr_db=15, **model)
    >>> track.position_std[[0, -1]].round(3).tolist(), track.velocity_std[[0, -1]].round(2).tolist()
    ([0.17, 0.114], [10.88, 0.73])
    """
    pairs = as_pairs(pairs)
    n_dimensions = len(pairs[0].tx)
    track = _as_track(pairs, positions)
    velocities = _along("velocities", velocities, track)
    if accelerations is not None:
        accelerations = _along("accelerations", accelerations, track)
    motion = NearlyConstantVelocity.of(interval, acceleration_density, *track.shape)
    _require_whole_frames(pairs, motion.intervals)
    prior = _as_prior(prior_std, n_dimensions)
    evidence = gather_evidence(
        pairs,
        track,
        velocities,
        acceleration=accelerations,
        snr_db=snr_db,
        budget=budget,
        rcs=rcs,
        symbols=symbols,
        data=data,
        clock=clock,
        seed=seed,
    )
    roots = evidence.layout.root_on_position_and_velocity(evidence.information())
    return TrackingBound(
        time=np.concatenate([[0], np.cumsum(motion.intervals)]).round(12),
        positions=track.copy(),
        covariance=_filtered_covariances(prior, roots, motion),
        information=roots.swapaxes(1, 2) @ roots,
        notes=(*_pair_notes(evidence), *motion.notes_on(track, velocities), *evidence.notes),
        layout=StateLayout(n_dimensions),
    )


def _filtered_covariances(prior_std: Array, roots: Array, motion: NearlyConstantVelocity) -> Array:
    """Return P_k (steps, S, S), given the `roots` R of each step's information RᵀR, shaped alike.

    Stacking such roots adds their information, and a QR decomposition makes the stack square again. The
    first S columns of the stack are the last interval's acceleration noise w, which has unit variance. The
    others are the new state x, so that the old one is F⁻¹·(x − Q^½·w). The lower right block of the
    triangular factor is what is known of x when w is unknown.
    """
    n_steps, size, _ = roots.shape
    backward = motion.backward_transitions()
    to_old_state = np.concatenate([-backward @ motion.noise_roots(), backward], axis=2)
    stack = np.zeros((3 * size, 2 * size))
    stack[:size, :size] = np.eye(size)
    stack[size : 2 * size, size:] = np.diag(1 / prior_std)
    filtered = np.zeros(roots.shape)
    for step in tracked(range(n_steps), "track"):
        if step:
            stack[size : 2 * size] = filtered[step - 1] @ to_old_state[step - 1]
        stack[2 * size :, size:] = roots[step]
        triangle = np.asarray(np.linalg.qr(stack, mode="r"))
        filtered[step] = triangle[size:, size:]
    inverses = np.linalg.inv(filtered)
    return inverses @ inverses.swapaxes(1, 2)


def _as_track(pairs: Sequence[RadarPair], positions: ArrayLike) -> Array:
    """Return the checked `positions`, shaped (steps, 2 or 3)."""
    track = as_points("positions", positions, len(pairs[0].tx))
    if track.ndim != 2:
        raise ValueError(
            f"positions has shape {track.shape}; pass one track, shaped (steps, {track.shape[-1]})."
        )
    for pair in pairs:
        require_off_nodes(pair, in_space(track), "positions")
    return track


def _along(name: str, value: ArrayLike, track: Array) -> Array:
    """Return the argument `name` with one vector for each step of the `track`."""
    vectors = as_points(name, value, track.shape[1])
    if vectors.ndim > 1 and vectors.shape != track.shape:
        raise ValueError(
            f"positions has shape {track.shape}, but {name} has {vectors.shape}; pass one row for each of "
            f"the {len(track)} steps, or one vector for all."
        )
    return np.broadcast_to(vectors, track.shape)


def _as_prior(prior_std: Any, n_dimensions: int) -> Array:
    """Return the prior's standard deviation of each entry of the state."""
    low, high = _PRIOR_RANGE
    is_sequence = isinstance(prior_std, list | tuple) or np.ndim(prior_std) > 0
    parts = [checks.array("prior_std", part) for part in prior_std] if is_sequence else []
    fits = len(parts) == 2 and all(part.shape in ((), (n_dimensions,)) for part in parts)
    if not fits or any(part.min() < low or part.max() > high for part in parts):
        raise ValueError(
            f"prior_std={checks.show(prior_std)} is not a prior; pass (metres, metres per second), each from "
            f"{low:g} to {high:g}, and each one number or one for each of the {n_dimensions} axes."
        )
    return np.concatenate([np.broadcast_to(part, n_dimensions) for part in parts])


def _require_whole_frames(pairs: Sequence[RadarPair], intervals: Array) -> None:
    """Refuse `intervals` so short that frames would overlap, and the same samples would count twice."""
    waveforms = [pair.link.waveform for pair in pairs]
    longest = max(waveform.n_samples / waveform.sample_rate for waveform in waveforms)
    if np.any(intervals < longest * (1 - 1e-9)):
        raise ValueError(
            f"interval={intervals.min():g} is shorter than a frame, so the frames would overlap; pass at "
            f"least {longest:.6g} s, or shorten the frame."
        )


def _pair_notes(evidence: Evidence) -> Iterator[str]:
    """Say at how many steps each pair adds nothing, and at how many its echo is too weak to detect."""
    n_steps = len(evidence.states)
    weak = []
    for k, view in enumerate(evidence.views):
        for affected, reason in (
            (~view.is_modelled, "its channel models no echo of that delay or Doppler"),
            (view.is_modelled & ~view.has_echo, "it does not see the target"),
        ):
            if affected.any():
                yield f"pairs[{k}] adds nothing at {affected.sum():,} of {n_steps:,} steps, where {reason}."
        is_weak = view.has_echo & (view.integrated_snr < 10 ** (_DETECTABLE_DB / 10))
        if is_weak.any():
            weak.append(f"pairs[{k}] at {is_weak.sum():,}")
    if weak:
        yield (
            f"The SNR after the matched filter is below {_DETECTABLE_DB} dB for {', '.join(weak)} of "
            f"{n_steps:,} steps. One frame does not detect the target reliably there, so a filter that is "
            "fed with each frame's estimates may not reach the bound."
        )
