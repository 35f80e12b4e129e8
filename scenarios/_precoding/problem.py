"""What a precoder is designed for: the link, the targets, the users and the cost, all checked."""

from collections.abc import Iterable, Mapping
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._core import ParameterOrder
from scenarios._precoding.users import MAX_DB, Users
from scenarios._study.scene_bounds import targets_collide
from waveforms import Link, SymbolSource, UniformTargets
from waveforms._core import (
    ECHO_PARTS,
    Array,
    Draw,
    LinkModel,
    Sampler,
    SceneLike,
    Usage,
    as_targets,
    checks,
    model_of,
)

_USAGE = Usage(
    "the design of a precoder",
    ECHO_PARTS,
    reasons={
        "clutter": "the beams light it too, so the information is not linear in the transmit covariance",
        "impairments": "they change the users' SINRs in a way that is not linear in the transmit covariance",
    },
)
DIRECTIONS = (("angle", "elevation"), ("departure", "departure_elevation"))
"""The names of the two coordinates of each direction that a link may measure."""
LOWEST_FLOOR_DB = -60.0
"""The floor that remains if none is asked for. In a perfect null a target has no echo, and so no bound."""
_DESIGN_DRAWS = 64  # spread evenly, these put three draws or more in each beam of a scene that is not refused
_FRESH_DRAWS = 256
_FLOOR_POINTS = 4096  # the directions of a random scene in which the floor holds
# With this many samples of delay across the array, a beam at end-fire loses 1 dB at the band's edges.
_MOST_USER_SQUINT = 0.5


@attrs.frozen(eq=False)
class PrecodingProblem:
    """The arguments of `design_precoder` that do not change along a curve of SINRs.

    Attributes
    ----------
    link : Link
        The link, with any precoder that it came with.
    model : LinkModel
        That link with equal power on every element.
    weights : dict of float
        The weights as they were given, or the default ones.
    parameter_weights : ndarray, shape (parameters,)
        The weight of each parameter's CRB, in the order of `order`.
    min_gain_db : float or None
        The floor on the targets' gain over equal power.
    draw, fresh : Draw
        The scenes to design for, and those to report on. Fixed targets are one scene, which serves as both.
    """

    link: Link
    model: LinkModel
    sampler: Sampler
    source: SymbolSource
    snr_db: float
    users: Users
    order: ParameterOrder
    known: tuple[str, ...]
    weights: dict[str, float]
    parameter_weights: Array
    min_gain_db: float | None
    draw: Draw
    fresh: Draw
    seed: int

    @classmethod
    def of(
        cls,
        link: Link,
        targets: SceneLike,
        *,
        snr_db: float,
        users: ArrayLike | None,
        user_snr_db: ArrayLike | None,
        weights: Mapping[str, float] | None,
        known: str | Iterable[str],
        min_gain_db: float | None,
        symbols: SymbolSource | None,
        snr_reference: float | None,
        seed: int,
    ) -> Self:
        """Check a user's arguments, and draw the scenes."""
        _USAGE.check_link(link)
        if link.tx_array is None or link.tx_array.n_elements < 2:
            raise ValueError(
                f"link ({link.label} channel) has no transmit array of two elements or more, so it has no "
                "beams to design; pass Link(..., tx_array=LinearArray(16))."
            )
        model = model_of(attrs.evolve(link, precoder=None))
        served = Users.of(users, user_snr_db, link.tx_array.n_elements)
        if len(served):
            _require_flat_users(model)
        seed = checks.integer("seed", seed)
        sampler = Sampler.of(targets, [attrs.evolve(link, precoder=None)], snr_reference)
        draw, fresh = _scenes(sampler, model, seed)
        order = ParameterOrder(model.coordinates, draw.gains.shape[1], several=True)
        known = _known(known, model)
        weights = _weights(weights, model, known)
        return cls(
            link=link,
            model=model,
            sampler=sampler,
            source=_source(model, symbols),
            snr_db=checks.real("snr_db", snr_db, -checks.MAX_SNR_DB, checks.MAX_SNR_DB),
            users=served,
            order=order,
            known=known,
            weights=weights,
            parameter_weights=_parameter_weights(weights, order, known),
            min_gain_db=_floor_db(min_gain_db),
            draw=draw,
            fresh=fresh,
            seed=seed,
        )

    def steering(self, places: Array) -> Array:
        """Return the transmit steering vectors towards `places` (..., D) in SI, each of norm 1.

        With the precoder W, the gain over equal power towards such a row a is elements·‖a·W‖².
        """
        return unit_steering(self.model, self.model.units.unchecked(places))

    def floor_places(self) -> Array:
        """Return the places (count, D) in SI at which the floor must hold."""
        names = self.model.names
        scene = self.sampler.scene
        if not self.sampler.random:
            return self.draw.places[0]
        if not isinstance(scene, UniformTargets):
            rng = np.random.default_rng([self.seed, 2])
            return self.sampler.spread(rng, _FLOOR_POINTS, names).places.reshape(-1, len(names))
        # A grid reaches the window's edges and corners, where the gain tends to be least.
        sides = {name: getattr(scene.window, name) for name in names}
        seen = [axis.name for axis in self.model.chain.transmit.coordinates if np.ptp(sides[axis.name])]
        points_per_side = round(_FLOOR_POINTS ** (1 / max(len(seen), 1)))
        axes = [
            np.linspace(low, high, points_per_side if name in seen else 1)
            for name, (low, high) in sides.items()
        ]
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(names))


def unit_steering(model: LinkModel, coords: Array) -> Array:
    """Return the transmit steering vectors of norm 1, (..., elements), at working `coords` (..., D)."""
    assert model.at_transmitter is not None
    vectors = model.at_transmitter.steering(model.chain.at(coords.reshape(-1, coords.shape[-1]).T))
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    return (vectors / np.where(norms, norms, 1)).reshape(*coords.shape[:-1], -1)


def transmit_squint(model: LinkModel) -> float:
    """Return the largest delay between two transmit elements, in samples. It is 0 in a narrow band."""
    assert model.at_transmitter is not None
    if not model.squints or model.carrier is None:
        return 0.0
    aperture = np.linalg.norm(np.ptp(model.at_transmitter.positions, axis=0))
    return float(aperture * model.waveform.sample_rate / model.carrier)


def _require_flat_users(model: LinkModel) -> None:
    """Refuse a band so wide that no user's channel could be one row of gains."""
    squint = transmit_squint(model)
    if squint > _MOST_USER_SQUINT:
        raise ValueError(
            f"At carrier={model.carrier:g} Hz the beams squint: the transmit elements are up to {squint:.2g} "
            f"samples apart, past the limit of {_MOST_USER_SQUINT:g}, so a user's channel is not one row of "
            "gains over the band. Use a narrower band or a smaller array, leave the carrier out for the "
            "narrow-band link, or leave the users out to design for sensing alone."
        )


def _source(model: LinkModel, symbols: SymbolSource | None) -> SymbolSource:
    """Return the source of every stream, if its streams are independent and have zero mean."""
    if symbols is not None:
        checks.instance("symbols", symbols, SymbolSource, "QAM(16)")
    source = model.streams.source(symbols)
    moments = model.streams.moments(source)
    if moments is None:
        fault = "do not state the moments of independent streams"
    elif np.abs(moments[0]).max() > 1e-9 * np.sqrt(moments[1].max()):
        fault = "hold pilots or fixed values, which are not independent across streams"
    else:
        return source
    what = f"The default symbols of {model.waveform.label}"
    if symbols is not None:
        what = f"symbols={checks.show(symbols)}"
    raise ValueError(
        f"{what} {fault}, so the information is not linear in the transmit covariance; pass data of zero "
        "mean, such as symbols=PSK(4) or an Allocation of them."
    )


def _scenes(sampler: Sampler, model: LinkModel, seed: int) -> tuple[Draw, Draw]:
    """Return the scenes to design for and fresh ones, and refuse targets whose mean bound is infinite."""
    if not sampler.random:
        as_targets(sampler.targets)  # type: ignore[arg-type]  # this refuses an empty sequence
        draw = sampler.first(model.names)
        return draw, draw
    if np.isinf(sampler.mean_loss).any():
        raise ValueError(
            f"targets={checks.show(sampler.targets)} fade, so their mean CRB is infinite with any precoder; "
            "pass steady targets, such as UniformTargets."
        )
    draw = sampler.spread(np.random.default_rng([seed, 0]), _DESIGN_DRAWS, model.names)
    if not draw.gains.size:
        raise ValueError(f"targets={checks.show(sampler.targets)} draws no target; return at least one.")
    if targets_collide(sampler, draw):
        raise ValueError(
            "targets come arbitrarily close to each other, so their mean CRB is infinite with any precoder; "
            "pass UniformTargets(..., separation=1)."
        )
    return draw, sampler.spread(np.random.default_rng([seed, 1]), _FRESH_DRAWS, model.names)


def _known(known: str | Iterable[str], model: LinkModel) -> tuple[str, ...]:
    names = known if isinstance(known, Iterable) and not isinstance(known, str) else [known]
    return tuple(checks.choice("known", name, model.names) for name in names)


def _weights(
    weights: Mapping[str, float] | None, model: LinkModel, known: tuple[str, ...]
) -> dict[str, float]:
    """Return the given `weights` as floats, or else 1 for each angle that must be estimated."""
    if weights is None:
        angles = [name for direction in DIRECTIONS for name in direction]
        return {name: 1.0 for name in angles if name in model.names and name not in known}
    checks.instance("weights", weights, Mapping, '{"angle": 1}')
    return {name: checks.real(f"weights[{name!r}]", weight, 0) for name, weight in weights.items()}


def _parameter_weights(weights: dict[str, float], order: ParameterOrder, known: tuple[str, ...]) -> Array:
    """Return each parameter's weight. One for a single target, as in "angle[1]", overrides one for all."""
    coordinates = [coordinate.name for coordinate in order.coordinates]
    by_parameter = np.zeros(len(order.names))
    for name in sorted(weights, key=lambda name: "[" in str(name)):
        coordinate = checks.choice("The name in weights", str(name).partition("[")[0], coordinates)
        if coordinate in known and weights[name]:
            raise ValueError(f"weights holds {name!r}, which is known; leave it out of weights or of known.")
        by_parameter[order.mask("weights", name)] = weights[name]
    if not by_parameter.any():
        raise ValueError(
            f"weights={checks.show(weights)} leaves nothing to minimise; give a coordinate that is not "
            "known a weight above 0."
        )
    return by_parameter / by_parameter.max()


def _floor_db(min_gain_db: float | None) -> float | None:
    """Check the argument `min_gain_db`. The result is None if the floor is lifted."""
    if min_gain_db is None or (isinstance(min_gain_db, float) and min_gain_db == -np.inf):
        return None
    return checks.real("min_gain_db", min_gain_db, LOWEST_FLOOR_DB, MAX_DB)
