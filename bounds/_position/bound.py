"""The Cramér-Rao bound on a position and a velocity."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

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

MAX_PLACES = 2**22
_USAGE = Usage("the position bound", (*ECHO_PARTS, "clutter", "impairments"))
_NO_ECHO = (
    "a pair's channel models no echo of that delay or Doppler; lengthen the prefix, or use BandLimitedChannel"
)
_BASELINE = "on a baseline, a pair's delay does not change with position, nor its Doppler with velocity"


@attrs.frozen(eq=False, repr=False)
class PositionBound(StateErrors):
    """What `position_crb` returns. Leading axes, if any, are those of `position` and `velocity`.

    Attributes
    ----------
    covariance : over the `parameters`, in SI. The row and column of one that cannot be identified are
        infinite.
    notes : why anything is infinite, and how any impairments count.
    """

    covariance: Array
    notes: tuple[str, ...]

    @property
    def parameters(self) -> tuple[str, ...]:
        """x, y, vx and vy; and the clock offset, if it is unknown."""
        return STATE[: self.covariance.shape[-1]]

    def __repr__(self) -> str:
        batch = self.covariance.shape[:-2]
        position, velocity = (np.median(each) for each in (self.position_std, self.velocity_std))
        over = f", the median over a batch of shape {batch}" * bool(batch)
        stds = f"position {quantity(position, 'm', 5)}, velocity {quantity(velocity, 'm/s', 5)}"
        return "\n".join([f"Root Cramér-Rao bound{over}: {stds}", *(f"Note: {each}" for each in self.notes)])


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
    """The inverse of Σ Jᵀ·C⁻¹·J, with C each pair's `crb` and J the derivative by x, y, vx and vy.

    Each pair has its own unknown gain and its own noise, and hears no other's transmitter. For a link with
    impairments, C is the `error_matrix` of `misspecified_crb`, which needs known symbols and no clutter.

    Parameters
    ----------
    position, velocity : (x, y) in metres and m/s, or many, (..., 2). For many, bounds with known symbols and
        no clutter are interpolated to about 0.3%, and a pair adds nothing where its channel models no echo.
    snr_db : one for all pairs, or one for each. The target's gain is then 1.
    budget, rcs : instead, a `LinkBudget` and a cross-section in m², each for all pairs or for each. The unit
        of gain is then the noise's amplitude, so that a clutter's power is its ratio to the noise.
    symbols : a source or one frame, for all pairs or in a list with one for each.
    data, seed : as for `crb`.
    clock : "unknown" adds one offset to the delay of every bistatic pair, to be estimated too. A monostatic
        pair has only one clock.

    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1 / 52.08e-9, prefix_length=16), CyclicChannel())
    >>> pairs = [RadarPair(link, (0, -50), rx, carrier=28e9) for rx in [(50, 0), (-50, 0), (0, 50)]]
    >>> position_crb(pairs, (20, 10), (5, -3), snr_db=15)
    Root Cramér-Rao bound: position 84.275 mm, velocity 8.6694 m/s
    """
    pairs, points, speeds = as_pairs(pairs), as_points("position", position), as_points("velocity", velocity)
    checks.choice("data", data, ("known", "unknown"))
    try:
        states = np.concatenate(np.broadcast_arrays(points, speeds), axis=-1)
    except ValueError:
        raise ValueError(
            f"position has shape {points.shape} but velocity {speeds.shape}; pass one velocity, or one for "
            "each."
        ) from None
    batch, states = states.shape[:-1], states.reshape(-1, 4)
    checks.size_limit("Places × pairs", len(states) * len(pairs), MAX_PLACES, "pass fewer")
    states = np.pad(states, [(0, 0), (0, CLOCKS.index(checks.choice("clock", clock, CLOCKS)))])
    if (snr_db is None) == (budget is None) or (budget is None) != (rcs is None):
        raise ValueError(
            f"snr_db={checks.show(snr_db)} and rcs={checks.show(rcs)}; pass snr_db, or budget and rcs."
        )
    one_frame = not isinstance(symbols, list | tuple) or all(map(np.isscalar, symbols))
    sources = _for_each("symbols", [symbols] if one_frame else symbols, pairs)
    given = (
        _for_each(name, each, pairs) for name, each in (("snr_db", snr_db), ("budget", budget), ("rcs", rcs))
    )
    groups: dict[tuple[int, int], tuple[Link, SymbolSource, list[tuple[Array, ...]]]] = {}
    unmodelled = np.zeros(len(states), bool)  # where some pair's channel has no echo
    for pair, source, level, radar, area in zip(pairs, sources, *given, strict=True):
        _USAGE.check_link(pair.link)
        if data == "unknown":
            require_source(source)
        places, jacobians = measure(pair, states)
        apart, modelled = _seen(pair, states, places, strict=not batch)
        rows = np.flatnonzero(apart & modelled)
        unmodelled |= ~modelled
        warn_past_prefix(pair, places[:, 0])
        if len(rows):
            if radar is None:
                levels, gains = (
                    np.full(len(rows), checks.real("snr_db", level, -300, 300)),
                    np.ones(len(rows)),
                )
            else:
                levels = pair.snr_db(
                    states[rows, :2], budget=radar, rcs=checks.positive("rcs", area), symbols=source
                )
                gains = 10 ** (levels / 20)
            own = pair.link, model_of(pair.link).streams.source(source), list[tuple[Array, ...]]()
            group = groups.setdefault((id(pair.link), id(source)), own)
            group[2].append((rows, jacobians[rows], places[rows], levels, gains))
    information = np.zeros((len(states), states.shape[1], states.shape[1]))
    for link, source, members in groups.values():
        rows, jacobians, places, levels, gains = map(np.concatenate, zip(*members, strict=True))
        each = coordinate_information(link, source, places, levels, gains, data, seed)
        np.add.at(information, rows, jacobians.swapaxes(1, 2) @ each @ jacobians)
    covariance = state_covariance(information)
    notes = tuple(_reasons(pairs, states, covariance, unmodelled))
    if notes:
        warnings.warn(" ".join(notes), UnidentifiableWarning, stacklevel=2)
    errors = [sampling_error(link, source) for link, source, _ in groups.values() if link.impairments]
    if errors:
        notes += (_hardware_note(max(errors)),)
    return PositionBound(covariance.reshape(*batch, *covariance.shape[1:]), notes)


def _hardware_note(error: float) -> str:
    note = "The bound includes the hardware's errors, uncorrected, and as independent from pair to pair."
    if error:
        note += f" They are sampled, with a standard error of about {error:.0%}."
    return note


def _for_each(name: str, value: Any, pairs: Sequence[RadarPair]) -> list[Any]:
    listed = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
    if len(listed) not in (1, len(pairs)):
        raise ValueError(
            f"{name} holds {len(listed)} entries; pass one, or one for each of {len(pairs)} pairs."
        )
    return listed * (len(pairs) // len(listed))


def _seen(pair: RadarPair, states: Array, places: Array, strict: bool) -> tuple[Array, Array]:
    """Mark where the target is off the pair's nodes, and where its link models the echo.

    If `strict`, both must hold everywhere.
    """
    model = model_of(pair.link)
    apart = np.all([(states[:, :2] != node).any(axis=1) for node in (pair.tx, pair.rx)], axis=0)
    if strict:
        model.units.to_working(places, f"For tx={pair.tx} and rx={pair.rx}, the target's ")
        if not apart.all():
            raise ValueError(
                f"position={states[0, :2].tolist()} lies on a node, which sees no direction; move it."
            )
    coords = model.units.unchecked(places)
    low, high = model.units.limits
    return apart, np.all((coords >= low - 1e-9) & (coords <= high + 1e-9), axis=1)


def _reasons(
    pairs: Sequence[RadarPair], states: Array, covariance: Array, unmodelled: Array
) -> Iterator[str]:
    """Say why the bound is infinite, with one sentence for each cause that holds somewhere."""
    on_baseline = np.any([~measure(pair, states)[1][:, 0, :2].any(axis=1) for pair in pairs], axis=0)
    needed = 2
    if states.shape[1] > 4 and any(pair.tx != pair.rx for pair in pairs):
        needed += 1
    too_few = {
        "position": f"it takes {needed} independent delays or angles, and the pairs give fewer",
        "velocity": "each pair's Doppler gives one component, so two must see it from different sides",
    }
    for name, parts in (("position", STATE[:2]), ("velocity", STATE[2:4])):
        lost = np.isinf(root_trace(covariance, *parts))
        causes = {_NO_ECHO: lost & unmodelled}
        otherwise = lost & ~unmodelled
        causes[_BASELINE if on_baseline[otherwise].all() else too_few[name]] = otherwise
        for reason, places in causes.items():
            if places.any():
                where = f" at {places.sum():,} of {len(places):,} places" if len(places) > 1 else ""
                yield f"The bound on the {name} is infinite{where}: {reason}."
