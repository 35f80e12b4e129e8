"""What each radar pair learns of a target at each of many states.

A pair measures a delay, a Doppler shift and perhaps more, which are functions of the target's state. The
chain rule turns the information on those coordinates into information on the state (Kay, 1993). The position
bound, maps and tracks all start from this, and differ in how they add it up.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._position.clutter import require_affordable
from bounds._position.hardware import hardware_note
from bounds._position.information import coordinate_information
from waveforms import Link, LinkBudget, RadarPair, SymbolSource
from waveforms._core import (
    ECHO_PARTS,
    Array,
    StateLayout,
    Usage,
    as_pairs,
    as_points,
    checks,
    in_view,
    is_near,
    link_of,
    model_of,
    nodes_of,
    require_accelerating,
    require_in_view,
    require_source,
    tracked,
    warn_past_prefix,
)

MAX_PLACES = 2**22  # places × pairs, which limits the memory
_USAGE = Usage("the position bound", (*ECHO_PARTS, "clutter", "impairments"))


class PairView(NamedTuple):
    """What one pair sees of the target at each of n states.

    Attributes
    ----------
    source : SymbolSource
        What its link sends.
    places : ndarray, shape (n, D)
        The coordinates of the pair's own `link`, in SI.
    is_modelled : ndarray of bool, shape (n,)
        Whether the link models an echo with those coordinates.
    snr_db, gains : ndarray, shape (n,)
        The echo's SNR per sample with the element patterns, and its gain. Without an echo, −inf and 0.
    information : ndarray, shape (n, S, S)
        The Fisher information on the state, in SI, with the gain unknown.
    integrated_snr : ndarray, shape (n,)
        The SNR after the matched filter, as a power ratio. It includes the arrays and any clutter.
    """

    source: SymbolSource
    places: Array
    is_modelled: Array
    snr_db: Array
    gains: Array
    information: Array
    integrated_snr: Array

    @property
    def has_echo(self) -> Array:
        """Mark the states from which the pair gets an echo."""
        return self.gains > 0


class Evidence(NamedTuple):
    """The `views` of some `pairs` of the flat `states` (n, S), which the user gave in the shape `batch`.

    The `notes` say how any impairments count.
    """

    pairs: tuple[RadarPair, ...]
    layout: StateLayout
    states: Array
    batch: tuple[int, ...]
    views: list[PairView]
    notes: tuple[str, ...]

    def information(self, counted: Array | None = None) -> Array:
        """Add up the pairs' information (n, S, S), or only where they are `counted` (pairs, n)."""
        total = np.zeros_like(self.views[0].information)
        for k, view in enumerate(self.views):
            total += view.information if counted is None else view.information * counted[k, :, None, None]
        return total


class _Sightings(NamedTuple):
    """The states `rows` of a `view` that one link describes, with its SI `places` and their `jacobians`."""

    view: PairView
    rows: Array
    places: Array
    jacobians: Array


class _PairGroup(NamedTuple):
    """The `sightings` of pairs that share a `link` and a `source`, so that one interpolation serves all."""

    link: Link
    source: SymbolSource
    sightings: list[_Sightings]


def gather_evidence(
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
) -> Evidence:
    """Check the arguments of `position_crb`, and evaluate every pair at every state."""
    pairs = as_pairs(pairs)
    layout = StateLayout.of(pairs, clock)
    states, batch = _states(layout, position, velocity, acceleration, len(pairs))
    require_accelerating(pairs, acceleration)
    checks.choice("data", data, ("known", "unknown"))
    seed = checks.integer("seed", seed)
    if (snr_db is None) == (budget is None) or (budget is None) != (rcs is None):
        raise ValueError(
            f"snr_db={checks.show(snr_db)} and rcs={checks.show(rcs)}; pass snr_db, or budget and rcs."
        )
    for_all_pairs = not isinstance(symbols, list | tuple) or all(map(np.isscalar, symbols))
    sources = for_each("symbols", [symbols] if for_all_pairs else symbols, pairs)
    snrs_db = for_each("snr_db", snr_db, pairs)
    budgets = for_each("budget", budget, pairs)
    cross_sections = for_each("rcs", rcs, pairs)

    positions = layout.motion(states)[:, 0]
    views = []
    groups: dict[tuple[object, int], _PairGroup] = {}
    for k, (pair, source) in enumerate(zip(pairs, sources, strict=True)):
        _USAGE.check_link(pair.link)
        if data == "unknown":
            require_source(source)
        if not batch:
            require_in_view(pair, positions[0])
        view = _empty_view(pair, layout, states, source)
        views.append(view)
        _set_levels(view, pair, positions, snrs_db[k], budgets[k], cross_sections[k], source)
        near = is_near(pair, positions)
        visible = in_view(pair, positions)
        for is_curved in np.unique(near[visible]):
            link = link_of(pair, near=is_curved)
            rows = np.flatnonzero(visible & (near == is_curved))
            places, jacobians = layout.measure(pair, states[rows], model_of(link).names)
            view.is_modelled[rows] &= _is_modelled(pair, link, places, strict=not batch)
            view.gains[~view.is_modelled] = 0
            seen = view.has_echo[rows]
            if seen.any():
                group = groups.setdefault((_parts(link), id(source)), _PairGroup(link, view.source, []))
                group.sightings.append(_Sightings(view, rows[seen], places[seen], jacobians[seen]))
        view.snr_db[~view.has_echo] = -np.inf
        warn_past_prefix(pair, view.places[:, 0])
        _warn_near_transmitter(pair, positions[view.has_echo])

    if data == "known":
        require_affordable(
            (link, source, sum(len(sighting.rows) for sighting in sightings))
            for link, source, sightings in groups.values()
        )
    for group in tracked(groups.values(), "pairs"):
        _add_information(group, data, seed)
    impaired = [(link, source) for link, source, _ in groups.values() if link.impairments]
    notes = (hardware_note(impaired),) if impaired else ()
    return Evidence(pairs, layout, states, batch, views, notes)


def _parts(value: object) -> object:
    """Return a key that links share if they are made of the same parts.

    Each pair may have its own copy of a link. Parts count by identity, since a user's may be falsely equal.
    """
    if type(value) is Link:
        return _parts(attrs.astuple(value, recurse=False))
    if isinstance(value, tuple):
        return tuple(map(_parts, value))
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    return (value,) if isinstance(value, float) else id(value)


def for_each(name: str, value: Any, pairs: Sequence[RadarPair]) -> list[Any]:
    """Return one value of the argument `name` for each pair. A single `value` is repeated."""
    values = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
    if len(values) not in (1, len(pairs)):
        raise ValueError(
            f"{name} holds {len(values)} entries; pass one, or one for each of {len(pairs)} pairs."
        )
    return values * (len(pairs) // len(values))


def _states(
    layout: StateLayout,
    position: ArrayLike,
    velocity: ArrayLike | None,
    acceleration: ArrayLike | None,
    n_pairs: int,
) -> tuple[Array, tuple[int, ...]]:
    """Return the flat states (count, S), whose clock offsets are 0, and their batch shape."""
    vectors = [as_points("position", position, layout.n_dimensions)]
    for name, value in (("velocity", velocity), ("acceleration", acceleration)):
        given = np.zeros(layout.n_dimensions) if value is None else value
        vector = as_points(name, given, layout.n_dimensions)
        try:
            vectors = list(np.broadcast_arrays(*vectors, vector))
        except ValueError:
            raise ValueError(
                f"position has shape {vectors[0].shape} but {name} {vector.shape}; pass one {name}, or one "
                "for each."
            ) from None
    batch = vectors[0].shape[:-1]
    checks.size_limit("Places × pairs", vectors[0][..., 0].size * n_pairs, MAX_PLACES, "pass fewer")
    motion = np.concatenate(vectors, axis=-1).reshape(-1, 3 * layout.n_dimensions)[:, : layout.clocks.start]
    return np.pad(motion, [(0, 0), (0, layout.size - layout.clocks.start)]), batch


def _empty_view(pair: RadarPair, layout: StateLayout, states: Array, source: Any) -> PairView:
    """Return the pair's view of `states`, with no echo yet."""
    model = model_of(pair.link)
    places, _ = layout.measure(pair, states, model.names)
    return PairView(
        source=model.streams.source(source),
        places=places,
        is_modelled=np.ones(len(states), bool),
        snr_db=np.full(len(states), -np.inf),
        gains=np.zeros(len(states)),
        information=np.zeros((len(states), layout.size, layout.size)),
        integrated_snr=np.zeros(len(states)),
    )


def _set_levels(
    view: PairView, pair: RadarPair, positions: Array, snr_db: Any, budget: Any, rcs: Any, source: Any
) -> None:
    """Fill in the SNR and the gain at the `positions` (n, 3) that are in view, from `snr_db` or a budget."""
    visible = in_view(pair, positions)
    if not visible.any():
        return
    points = positions[visible, : len(pair.tx)]
    if budget is None:
        # An isotropic element gets the stated SNR from a target of gain 1.
        gain_db = pair.gain_db(points)
        view.snr_db[visible] = gain_db + checks.real("snr_db", snr_db, -checks.MAX_SNR_DB, checks.MAX_SNR_DB)
    else:
        # The unit of gain is the noise's amplitude.
        gain_db = pair.snr_db(points, budget=budget, rcs=checks.positive("rcs", rcs), symbols=source)
        view.snr_db[visible] = gain_db
    view.gains[visible] = np.where(view.snr_db[visible] < -checks.MAX_SNR_DB, 0, 10 ** (gain_db / 20))


def _is_modelled(pair: RadarPair, link: Link, places: Array, strict: bool) -> Array:
    """Mark the SI `places` whose echo the link models. If `strict`, any other is refused."""
    units = model_of(link).units
    if strict:
        units.to_working(places, f"For tx={pair.tx} and rx={pair.rx}, the target's ")
    coords = units.unchecked(places)
    low, high = units.limits
    return np.all((coords >= low - 1e-9) & (coords <= high + 1e-9), axis=1)


def _warn_near_transmitter(pair: RadarPair, positions: Array) -> None:
    """Warn of `positions` within the Fraunhofer distance of a bistatic link's transmit array."""
    transmitter, _ = nodes_of(pair)
    fraunhofer = 2 * transmitter.aperture**2 * pair.link.wave_speed / pair.carrier
    if pair.link.bistatic and np.any(transmitter.sight(positions)[1] < fraunhofer):
        warnings.warn(
            f"Within {fraunhofer:.3g} m of tx={pair.tx} the wavefront at the transmit array is curved, but a "
            "bistatic link takes it as plane; use the bound only farther away.",
            stacklevel=4,
        )


def _add_information(group: _PairGroup, data: str, seed: int) -> None:
    """Fill in the information and the integrated SNR of the group's sightings."""
    link, source, sightings = group
    on_coordinates, integrated_snr = coordinate_information(
        link,
        source,
        places=np.concatenate([places for _, _, places, _ in sightings]),
        snr_db=np.concatenate([view.snr_db[rows] for view, rows, _, _ in sightings]),
        gains=np.concatenate([view.gains[rows] for view, rows, _, _ in sightings]),
        data=data,
        seed=seed,
    )
    start = 0
    for view, rows, _, jacobians in sightings:
        part = slice(start, start + len(rows))
        view.information[rows] = jacobians.swapaxes(1, 2) @ on_coordinates[part] @ jacobians
        view.integrated_snr[rows] = integrated_snr[part]
        start = part.stop
