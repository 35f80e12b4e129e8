"""Builds the bounds along a track from [[pairs]] and [track]."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bounds import TrackingBound, tracking_crb
from scenarios._results.row import setting_text
from scenarios._scenario.build import Builder
from scenarios._scenario.deployment import build_pairs, shared_snrs, signal_arguments
from scenarios._scenario.names import inside
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.schema import TrackSpec
from waveforms._core import Array, as_points, checks

_MAX_STEPS = 1_000_000
_EXAMPLES = {"interval": "0.1", "acceleration_density": "1", "prior_std": "[10, 10]"}


class Flight(NamedTuple):
    """A target's `positions` and their first two derivatives in time, each (steps, 2 or 3) in SI."""

    positions: Array
    velocities: Array
    accelerations: Array


def build_tracks(scenario: Scenario) -> dict[str, TrackingBound]:
    """Return the bound of each link at each SNR and swept setting, under a name that says which it is."""
    bounds = {}
    for setting, builder in scenario._builders():
        swept = setting_text(setting)
        with inside(", ".join(swept)):
            snrs_db = shared_snrs(builder)
            for name, snr_db in product(builder.links.links, snrs_db):
                level = [f"{snr_db:g} dB"] if len(snrs_db) > 1 else []
                bounds[", ".join([name, *swept, *level])] = _bound(builder, name, snr_db)
    return bounds


def _bound(builder: Builder, link_name: str, snr_db: float | None) -> TrackingBound:
    """Return the bound along the scenario's track, when all its pairs use the link of that name."""
    table = builder.spec.track
    if not builder.spec.pairs or table is None:
        raise ValueError(
            "a track needs [[pairs]], each with tx = [x, y] or [x, y, z], and [track] with start, velocity "
            "and steps."
        )
    link = builder.links.links[link_name]
    pairs = build_pairs(builder, link)
    arguments = signal_arguments(builder, link_name, "track", table, snr_db)
    with inside("track"):
        arguments |= _filter_model(table)
        flight = _flight(table, arguments["interval"], n_dimensions=len(pairs[0].tx))
        if link.accelerating:
            arguments["accelerations"] = flight.accelerations
        return tracking_crb(pairs, flight.positions, flight.velocities, **arguments)


def _filter_model(table: TrackSpec) -> dict[str, Any]:
    """Return the keywords of `tracking_crb` that describe the filter. None of them has a default."""
    model = {key: getattr(table, key) for key in _EXAMPLES}
    for key, value in model.items():
        if value is None:
            raise ValueError(f"the key {key} is missing; add, say, {key} = {_EXAMPLES[key]}.")
    checks.positive("interval", model["interval"])
    if len(model["acceleration_density"]) == 1:
        (model["acceleration_density"],) = model["acceleration_density"]
    return model


def _flight(table: TrackSpec, interval: float, n_dimensions: int) -> Flight:
    """Return the flight that the table lists, or else the one from its start."""
    if table.positions is not None:
        return _listed_flight(table, interval, n_dimensions)
    if table.start is None or table.steps is None or table.velocities is not None:
        raise ValueError(
            "the flight is incomplete; give start, velocity and steps, or a list of positions and perhaps "
            "one of velocities."
        )
    at_rest = [0] * n_dimensions
    start = as_points("start", table.start, n_dimensions)
    velocity = as_points("velocity", table.velocity or at_rest, n_dimensions)
    acceleration = as_points("acceleration", table.acceleration or at_rest, n_dimensions)
    times = interval * np.arange(checks.integer("steps", table.steps, 1, _MAX_STEPS))[:, None]
    return Flight(
        positions=start + velocity * times + acceleration * times**2 / 2,
        velocities=velocity + acceleration * times,
        accelerations=acceleration * np.ones_like(times),
    )


def _listed_flight(table: TrackSpec, interval: float, n_dimensions: int) -> Flight:
    """Return the flight through the table's positions. Derivatives that it omits come from differences."""
    for key in ("start", "steps", "velocity", "acceleration"):
        if getattr(table, key) is not None:
            raise ValueError(f"{key} does not go with a list of positions, which gives the flight; keep one.")
    positions = as_points("positions", table.positions, n_dimensions)
    if len(positions) < 2:
        raise ValueError("positions holds one step; list at least two, or give start and steps = 1.")
    if table.velocities is None:
        velocities = _derivative(positions, interval)
    else:
        velocities = as_points("velocities", table.velocities, n_dimensions)
        if len(velocities) != len(positions):
            raise ValueError(
                f"positions holds {len(positions)} steps, but velocities holds {len(velocities)}; list one "
                "for each, or leave velocities out."
            )
    return Flight(positions, velocities, _derivative(velocities, interval))


def _derivative(values: Array, interval: float) -> Array:
    """Differentiate `values` (steps, axes) in time. From three steps on, this is exact for a parabola."""
    return np.gradient(values, interval, axis=0, edge_order=2 if len(values) > 2 else 1)
