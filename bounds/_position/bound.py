"""The Cramér-Rao bound on a position and a velocity.

Each radar pair measures a delay, a Doppler shift and perhaps an angle, which are functions of the target's
state. The chain rule turns the information on those coordinates into information on the state, and the
information of independent pairs adds up (Kay, 1993).
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.inverse import UnidentifiableWarning
from bounds._position.information import coordinate_information, sampling_error
from waveforms import Link, LinkBudget, RadarPair, SymbolSource
from waveforms._core import (
    CLOCKS,
    ECHO_PARTS,
    STATE,
    Array,
    StateErrors,
    Usage,
    as_pairs,
    as_points,
    checks,
    measure,
    model_of,
    quantity,
    require_source,
    root_trace,
    state_covariance,
    warn_past_prefix,
)

MAX_PLACES = 2**22  # places × pairs, which limits the memory
_USAGE = Usage("the position bound", (*ECHO_PARTS, "clutter", "impairments"))
_NO_ECHO = (
    "a pair's channel models no echo of that delay or Doppler; lengthen the prefix, or use BandLimitedChannel"
)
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
    position_std, velocity_std : ndarray
        The root of the summed variances along x and y, in metres and m/s.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=20e6, prefix_length=16), CyclicChannel())
    >>> pairs = [RadarPair(link, node, carrier=28e9) for node in [(0, -50), (50, 0)]]
    >>> bound = position_crb(pairs, [(20, 10), (0, 0), (-10, 5)], snr_db=15)
    >>> bound.parameters, bound.position_std.shape
    (('x', 'y', 'vx', 'vy'), (3,))
    """

    covariance: Array
    notes: tuple[str, ...]

    @property
    def parameters(self) -> tuple[str, ...]:
        """The rows of `covariance`: x, y, vx and vy, and then the clock offset if it is unknown."""
        return STATE[: self.covariance.shape[-1]]

    def __repr__(self) -> str:
        title = "Root Cramér-Rao bound"
        batch = self.covariance.shape[:-2]
        if batch:
            title += f", the median over a batch of shape {batch}"
        position = quantity(np.median(self.position_std), "m", 5)
        velocity = quantity(np.median(self.velocity_std), "m/s", 5)
        lines = [f"{title}: position {position}, velocity {velocity}"]
        lines.extend(f"Note: {note}" for note in self.notes)
        return "\n".join(lines)


class _Sightings(NamedTuple):
    """What a pair sees of the target, with one entry for each state at which it gets an echo.

    Attributes
    ----------
    rows : ndarray, shape (count,)
        The index of each of those states.
    jacobians : ndarray, shape (count, D, 4 or 5)
        The derivatives of the link's coordinates by the state.
    places : ndarray, shape (count, D)
        The link's coordinates, in SI.
    snr_db, gains : ndarray, shape (count,)
        The echo's SNR per sample, and its gain.
    """

    rows: Array
    jacobians: Array
    places: Array
    snr_db: Array
    gains: Array


class _PairGroup(NamedTuple):
    """The `sightings` of pairs that share a `link` and a `source`, so that one interpolation serves all."""

    link: Link
    source: SymbolSource
    sightings: list[_Sightings]


def position_crb(
    pairs: RadarPair | Sequence[RadarPair],
    position: ArrayLike,
    velocity: ArrayLike = (0, 0),
    *,
    snr_db: ArrayLike | None = None,
    budget: LinkBudget | Sequence[LinkBudget] | None = None,
    rcs: ArrayLike | None = None,
    symbols: Any = None,
    data: str = "known",
    clock: str = "known",
    seed: int = 0,
) -> PositionBound:
    """Compute the Cramér-Rao bound on a target's position and velocity in a plane.

    It is the inverse of Σ Jᵀ·C⁻¹·J, where C is a pair's `crb` and J is the derivative of its coordinates by
    x, y, vx and vy. Each pair has its own unknown gain and its own noise, and receives no other pair's
    transmitter. For a link with impairments, C is the `error_matrix` of `misspecified_crb`, which needs known
    symbols and no clutter.

    Parameters
    ----------
    pairs : RadarPair or sequence of RadarPair
        The transmitters and receivers, with their links.
    position, velocity : array_like, shape (2,) or (..., 2)
        The target's (x, y) in metres, and its velocity in m/s. For many of them, bounds with known symbols
        and no clutter are interpolated to about 0.3%, and a pair adds nothing where its channel models no
        echo.
    snr_db : float or sequence of float, optional
        The SNR per sample, for all pairs or for each. The target's gain is then 1.
    budget : LinkBudget or sequence of LinkBudget, optional
        The link budget that gives the SNR in place of `snr_db`, for all pairs or for each. The unit of gain
        is then the noise's amplitude, so that a clutter's power is its ratio to the noise.
    rcs : float or sequence of float, optional
        The target's radar cross-section in m², for all pairs or for each. It goes with `budget`.
    symbols : SymbolSource, array_like or list, optional
        A source or one frame for all pairs, or a list with one for each.
    data : {"known", "unknown"}
        Whether the receivers know the data, as for `crb`.
    clock : {"known", "unknown"}
        If it is unknown, one offset is added to the delay of every bistatic pair, and must be estimated too.
        A monostatic pair has only one clock.
    seed : int
        The seed of whatever is sampled.

    Returns
    -------
    PositionBound
        The bound on the covariance, and the root bounds on position and velocity.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1 / 52.08e-9, prefix_length=16), CyclicChannel())
    >>> pairs = [RadarPair(link, (0, -50), rx, carrier=28e9) for rx in [(50, 0), (-50, 0), (0, 50)]]
    >>> position_crb(pairs, (20, 10), (5, -3), snr_db=15)
    Root Cramér-Rao bound: position 84.275 mm, velocity 8.6694 m/s
    """
    pairs = as_pairs(pairs)
    states, batch = _states(position, velocity, clock, len(pairs))
    checks.choice("data", data, ("known", "unknown"))
    if (snr_db is None) == (budget is None) or (budget is None) != (rcs is None):
        raise ValueError(
            f"snr_db={checks.show(snr_db)} and rcs={checks.show(rcs)}; pass snr_db, or budget and rcs."
        )
    for_all_pairs = not isinstance(symbols, list | tuple) or all(map(np.isscalar, symbols))
    sources = _for_each("symbols", [symbols] if for_all_pairs else symbols, pairs)
    snrs_db = _for_each("snr_db", snr_db, pairs)
    budgets = _for_each("budget", budget, pairs)
    cross_sections = _for_each("rcs", rcs, pairs)

    groups: dict[tuple[int, int], _PairGroup] = {}
    unmodelled = np.zeros(len(states), bool)  # where some pair's channel has no echo
    for k, (pair, source) in enumerate(zip(pairs, sources, strict=True)):
        _USAGE.check_link(pair.link)
        if data == "unknown":
            require_source(source)
        places, jacobians = measure(pair, states)
        off_nodes, modelled = _seen(pair, states, places, strict=not batch)
        rows = np.flatnonzero(off_nodes & modelled)
        unmodelled |= ~modelled
        warn_past_prefix(pair, places[:, 0])
        if not len(rows):
            continue
        if budgets[k] is None:
            echo_snr_db = np.full(len(rows), checks.real("snr_db", snrs_db[k], -300, 300))
            gains = np.ones(len(rows))
        else:
            cross_section = checks.positive("rcs", cross_sections[k])
            echo_snr_db = pair.snr_db(states[rows, :2], budget=budgets[k], rcs=cross_section, symbols=source)
            gains = 10 ** (echo_snr_db / 20)
        key = (id(pair.link), id(source))
        if key not in groups:
            groups[key] = _PairGroup(pair.link, model_of(pair.link).streams.source(source), [])
        groups[key].sightings.append(_Sightings(rows, jacobians[rows], places[rows], echo_snr_db, gains))

    n_states, n_unknowns = states.shape
    information = np.zeros((n_states, n_unknowns, n_unknowns))
    for link, source, sightings in groups.values():
        seen = _Sightings(*map(np.concatenate, zip(*sightings, strict=True)))
        on_coords = coordinate_information(link, source, seen.places, seen.snr_db, seen.gains, data, seed)
        np.add.at(information, seen.rows, seen.jacobians.swapaxes(1, 2) @ on_coords @ seen.jacobians)
    covariance = state_covariance(information)

    notes = tuple(_reasons(pairs, states, covariance, unmodelled))
    if notes:
        warnings.warn(" ".join(notes), UnidentifiableWarning, stacklevel=2)
    errors = [sampling_error(link, source) for link, source, _ in groups.values() if link.impairments]
    if errors:
        notes += (_hardware_note(max(errors)),)
    return PositionBound(covariance.reshape(*batch, n_unknowns, n_unknowns), notes)


def _states(
    position: ArrayLike, velocity: ArrayLike, clock: str, n_pairs: int
) -> tuple[Array, tuple[int, ...]]:
    """Return the flat states (count, 4), with a fifth column for an unknown clock, and their batch shape."""
    positions = as_points("position", position)
    velocities = as_points("velocity", velocity)
    try:
        states = np.concatenate(np.broadcast_arrays(positions, velocities), axis=-1)
    except ValueError:
        raise ValueError(
            f"position has shape {positions.shape} but velocity {velocities.shape}; pass one velocity, or "
            "one for each."
        ) from None
    batch = states.shape[:-1]
    states = states.reshape(-1, 4)
    checks.size_limit("Places × pairs", len(states) * n_pairs, MAX_PLACES, "pass fewer")
    n_clocks = CLOCKS.index(checks.choice("clock", clock, CLOCKS))
    return np.pad(states, [(0, 0), (0, n_clocks)]), batch


def _hardware_note(error: float) -> str:
    """Say how impairments count, given the relative standard `error` of their draws."""
    note = "The bound includes the hardware's errors, uncorrected, and as independent from pair to pair."
    if error:
        note += f" They are sampled, with a standard error of about {error:.0%}."
    return note


def _for_each(name: str, value: Any, pairs: Sequence[RadarPair]) -> list[Any]:
    """Return one value of the argument `name` for each pair. A single `value` is repeated."""
    values = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
    if len(values) not in (1, len(pairs)):
        raise ValueError(
            f"{name} holds {len(values)} entries; pass one, or one for each of {len(pairs)} pairs."
        )
    return values * (len(pairs) // len(values))


def _seen(pair: RadarPair, states: Array, places: Array, strict: bool) -> tuple[Array, Array]:
    """Mark where the target is off the pair's nodes, and where its link models the echo.

    If `strict`, both must hold everywhere.
    """
    model = model_of(pair.link)
    off_nodes = np.all([(states[:, :2] != node).any(axis=1) for node in (pair.tx, pair.rx)], axis=0)
    if strict:
        model.units.to_working(places, f"For tx={pair.tx} and rx={pair.rx}, the target's ")
        if not off_nodes.all():
            raise ValueError(
                f"position={states[0, :2].tolist()} lies on a node, which sees no direction; move it."
            )
    coords = model.units.unchecked(places)
    low, high = model.units.limits
    return off_nodes, np.all((coords >= low - 1e-9) & (coords <= high + 1e-9), axis=1)


def _reasons(
    pairs: Sequence[RadarPair], states: Array, covariance: Array, unmodelled: Array
) -> Iterator[str]:
    """Say why the bound is infinite, with one sentence for each cause that holds somewhere."""
    on_baseline = np.zeros(len(states), bool)
    for pair in pairs:
        _, jacobians = measure(pair, states)
        delay_by_position = jacobians[:, 0, :2]
        on_baseline |= ~delay_by_position.any(axis=1)
    needed = 2
    if states.shape[1] > 4 and any(pair.tx != pair.rx for pair in pairs):
        needed += 1
    too_few = {
        "position": f"it takes {needed} independent delays or angles, and the pairs give fewer",
        "velocity": "each pair's Doppler gives one component, so two must see it from different sides",
    }
    for name, components in (("position", STATE[:2]), ("velocity", STATE[2:4])):
        infinite = np.isinf(root_trace(covariance, *components))
        by_geometry = infinite & ~unmodelled
        geometric_reason = _BASELINE if on_baseline[by_geometry].all() else too_few[name]
        for reason, affected in ((_NO_ECHO, infinite & unmodelled), (geometric_reason, by_geometry)):
            if affected.any():
                where = f" at {affected.sum():,} of {len(states):,} places" if len(states) > 1 else ""
                yield f"The bound on the {name} is infinite{where}: {reason}."
