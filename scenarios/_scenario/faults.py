"""Builds a link's hardware impairments and clutter from [[impairments]] and [clutter]."""

from functools import partial
from typing import Any

from scenarios._scenario import catalogue
from scenarios._scenario.catalogue import Catalogue, build_entries
from scenarios._scenario.coordinates import KEYS
from scenarios._scenario.grid import Numerology
from scenarios._scenario.names import inside
from scenarios._scenario.schema import ClutterSpec, Spec, TargetSpec, WindowSpec
from scenarios._scenario.targets import amplitude
from waveforms import Clutter, Impairment
from waveforms._core import SPATIAL


def build_faults(spec: Spec, classes: Catalogue, grid: Numerology) -> dict[str, Any]:
    """Return the keywords `impairments` and `clutter` of `Link`, each only if the scenario has it."""
    keywords: dict[str, Any] = {}
    if spec.impairments:
        build = partial(classes.build, ours=catalogue.IMPAIRMENTS, base=Impairment)
        keywords["impairments"] = build_entries("impairments", spec.impairments, build)
    if spec.clutter is not None:
        with inside("clutter"):
            keywords["clutter"] = _clutter(spec.clutter, grid)
    return keywords


def _clutter(spec: ClutterSpec, grid: Numerology) -> Clutter:
    # Its span has the units of a window, and its Doppler spread those of a target's Doppler.
    span = WindowSpec(**{key: getattr(spec, key) for name in ("delay", *SPATIAL) for key in KEYS[name]})
    spread = TargetSpec(doppler=spec.doppler_std, doppler_bins=spec.doppler_std_bins, speed=spec.speed_std)
    sides = grid.sides(span)
    if "delay" not in sides:
        raise ValueError(f"its span is missing; add one of {', '.join(KEYS['delay'])} = [lowest, highest].")
    if spec.power is not None:
        power = spec.power
    elif spec.power_db is not None:
        power = amplitude("power_db", spec.power_db) ** 2
    else:
        raise ValueError("its power is missing; add power or power_db, relative to a target of gain 1.")
    return Clutter(power=power, doppler_std=grid.place(spread).get("doppler", 0.0), **sides)
