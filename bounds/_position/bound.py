"""The Cramér-Rao bound on a position and a velocity.

The information of independent radar pairs adds up (Kay, 1993). `evidence.py` gives that of each pair.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.inverse import UnidentifiableWarning
from bounds._position.evidence import Evidence, gather_evidence
from waveforms import LinkBudget, RadarPair
from waveforms._core import Array, StateErrors, StateLayout, model_of, root_trace

_NO_ECHO = (
    "a pair's channel models no echo of that delay or Doppler; lengthen the prefix, or use BandLimitedChannel"
)
_UNSEEN = "a pair does not see the target there, or too faintly to count, and the others do not suffice"
_BASELINE = "on a baseline, a pair's delay does not change with position, nor its Doppler with velocity"


@attrs.frozen(eq=False, repr=False)
class PositionBound(StateErrors):
    """The bound on a position and a velocity that `position_crb` returns.

    Leading axes, if any, are those of `position` and `velocity`.

    Attributes
    ----------
    covariance : ndarray, shape (..., parameters, parameters)
        The bound on the covariance of the `parameters`, in SI. The row and column of one that cannot be
        identified are infinite.
    notes : tuple of str
        Why anything is infinite, and how any impairments count.
    information : ndarray, shape (..., parameters, parameters)
        The Fisher information on the `parameters`, in SI. It is finite even where it is singular, and that of
        independent measurements adds up.
    position_std, horizontal_std, vertical_std, velocity_std : ndarray
        The root of the summed variances along those axes, in metres and m/s.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel, Link
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=20e6, prefix_length=16), CyclicChannel())
    >>> pairs = [RadarPair(link, node, carrier=28e9) for node in [(0, -50), (50, 0)]]
    >>> bound = position_crb(pairs, [(20, 10), (0, 0), (-10, 5)], snr_db=15)
    >>> bound.parameters, bound.position_std.shape, bound.information.shape
    (('x', 'y', 'vx', 'vy'), (3,), (3, 4, 4))
    """

    covariance: Array
    notes: tuple[str, ...]
    information: Array
    _layout: StateLayout

    def __repr__(self) -> str:
        title = "Root Cramér-Rao bound"
        batch = self.covariance.shape[:-2]
        if batch:
            title += f", the median over a batch of shape {batch}"
        lines = [f"{title}: {self._describe(np.median)}"]
        lines.extend(f"Note: {note}" for note in self.notes)
        return "\n".join(lines)


def position_crb(
    pairs: RadarPair | Sequence[RadarPair],
    position: ArrayLike,
    velocity: ArrayLike | None = None,
    *,
    acceleration: ArrayLike | None = None,
    snr_db: ArrayLike | None = None,
    budget: LinkBudget | Sequence[LinkBudget] | None = None,
    rcs: ArrayLike | None = None,
    symbols: Any = None,
    data: str = "known",
    clock: str = "known",
    seed: int = 0,
) -> PositionBound:
    """Compute the Cramér-Rao bound on a target's position and velocity, in a plane or in space.

    It is the inverse of Σ Jᵀ·C⁻¹·J, where C is a pair's `crb` and J is the derivative of its coordinates by
    the position and the velocity. Each pair has its own unknown gain and its own noise, and receives no other
    pair's transmitter. Within a pair's `near_field_distance` the wavefront is curved. For a link with
    impairments, C is the `error_matrix` of `misspecified_crb`, which needs known symbols and no clutter.

    Parameters
    ----------
    pairs : RadarPair or sequence of RadarPair
        The transmitters and receivers, with their links.
    position, velocity : array_like, shape (..., 2) or (..., 3)
        The target's position in metres and its velocity in m/s, with as many coordinates as the nodes. By
        default it is at rest. For many of them, bounds with known symbols are interpolated to about 0.5%, and
        a pair adds nothing on its own nodes, nor where its channel models no echo.
    acceleration : array_like, optional
        The target's acceleration in m/s², for links that are `accelerating`. It is 0 by default. With such a
        link it is unknown, and joins the parameters.
    snr_db : float or sequence of float, optional
        The SNR per sample of isotropic elements, for all pairs or for each. The target's gain is then 1. Any
        element patterns raise or lower both.
    budget : LinkBudget or sequence of LinkBudget, optional
        The link budget that gives the SNR in place of `snr_db`, for all pairs or for each. The unit of gain
        is then the noise's amplitude, so that a clutter's power is its ratio to the noise.
    rcs : float or sequence of float, optional
        The target's radar cross-section in m², for all pairs or for each. It goes with `budget`.
    symbols : SymbolSource, array_like or list, optional
        A source or one frame for all pairs, or a list with one for each.
    data : {"known", "unknown"}
        Whether the receivers know the data, as for `crb`.
    clock : {"known", "unknown", "per-receiver"}
        If it is unknown, one offset is added to the delay of every bistatic pair, and must be estimated too.
        With "per-receiver", only pairs with the same `rx` share an offset. A monostatic pair has none.
    seed : int
        The seed of whatever is sampled.

    Returns
    -------
    PositionBound
        The information, the bound on the covariance, and the root bounds on position and velocity.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel, Link
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1 / 52.08e-9, prefix_length=16), CyclicChannel())
    >>> pairs = [RadarPair(link, (0, -50), rx, carrier=28e9) for rx in [(50, 0), (-50, 0), (0, 50)]]
    >>> position_crb(pairs, (20, 10), (5, -3), snr_db=15)
    Root Cramér-Rao bound: position 84.275 mm, velocity 8.6694 m/s
    """
    evidence = gather_evidence(
        pairs,
        position,
        velocity,
        acceleration=acceleration,
        snr_db=snr_db,
        budget=budget,
        rcs=rcs,
        symbols=symbols,
        data=data,
        clock=clock,
        seed=seed,
    )
    bound = bound_from_evidence(evidence)
    reasons = [note for note in bound.notes if note not in evidence.notes]
    if reasons:
        warnings.warn(" ".join(reasons), UnidentifiableWarning, stacklevel=2)
    return bound


def bound_from_evidence(evidence: Evidence, counted: Array | None = None) -> PositionBound:
    """Return the bound, with each pair only where it is `counted` (pairs, n), or else everywhere.

    The notes leave out the states at which no pair is counted.
    """
    layout = evidence.layout
    information = evidence.information(counted)
    covariance = layout.covariance(information)
    notes = (*_reasons(evidence, covariance, counted), *evidence.notes)
    shape = (*evidence.batch, layout.size, layout.size)
    return PositionBound(covariance.reshape(shape), notes, information.reshape(shape), layout)


def _reasons(evidence: Evidence, covariance: Array, counted: Array | None) -> Iterator[str]:
    """Say why the bound is infinite, with one sentence for each cause that holds somewhere."""
    pairs, layout, states, _, views, _ = evidence
    if counted is None:
        counted = np.ones((len(pairs), len(states)), bool)
    unmodelled = ~np.all([view.is_modelled for view in views], axis=0)
    unseen = ~np.all(counted & [view.has_echo for view in views], axis=0)
    needed = layout.n_dimensions + len({layout.clock_of(pair) for pair in pairs} - {None})
    count = "two" if layout.n_dimensions == 2 else "three"
    too_few = {
        "position": f"it takes {needed} independent delays or angles, and the pairs give fewer",
        "velocity": f"each pair's Doppler gives one component, so {count} must see it from different sides",
    }
    for name, entries in (("position", layout.position), ("velocity", layout.velocity)):
        infinite = np.isinf(root_trace(covariance, entries)) & counted.any(axis=0)
        # So few pairs would not give a velocity even if all of them saw the target.
        never_enough = name == "velocity" and len(pairs) < layout.n_dimensions and not layout.accelerating
        by_geometry = infinite if never_enough else infinite & ~unseen
        on_baseline = _on_baseline(evidence, states[by_geometry]).all()
        for reason, affected in (
            (_NO_ECHO, infinite & ~by_geometry & unmodelled),
            (_UNSEEN, infinite & ~by_geometry & ~unmodelled),
            (_BASELINE if on_baseline else too_few[name], by_geometry),
        ):
            if affected.any():
                where = f" at {affected.sum():,} of {len(states):,} places" if len(states) > 1 else ""
                yield f"The bound on the {name} is infinite{where}: {reason}."


def _on_baseline(evidence: Evidence, states: Array) -> Array:
    """Mark the `states` that lie between the two nodes of some pair."""
    on_baseline = np.zeros(len(states), bool)
    for pair in evidence.pairs:
        _, jacobians = evidence.layout.measure(pair, states, model_of(pair.link).names)
        on_baseline |= ~jacobians[:, 0, evidence.layout.position].any(axis=1)
    return on_baseline
