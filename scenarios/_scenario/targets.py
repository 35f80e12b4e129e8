"""Builds fixed targets from [[targets]]."""

import cmath
from math import degrees, radians

from scenarios._scenario.coordinates import COORDINATES, DIRECTIONS, not_measured
from scenarios._scenario.grid import Numerology
from scenarios._scenario.names import inside
from scenarios._scenario.schema import Spec
from waveforms import Target
from waveforms._core import checks

_ADDITIVE = [name for name in COORDINATES if name != "distance"]  # these are 0 unless a target states them


def amplitude(name: str, decibels: float) -> float:
    """Convert `decibels` to an amplitude ratio. An error calls the value `name`."""
    return 10 ** (checks.real(name, decibels, -checks.MAX_SNR_DB, checks.MAX_SNR_DB) / 20)


def build_targets(spec: Spec, grid: Numerology) -> list[Target]:
    """Return the targets with their gains as written. Under a link budget, those have a magnitude of 1."""
    if spec.targets is None:
        raise ValueError(
            "there are no targets; add [[targets]] or [uniform_targets], or targets = [] for noise alone."
        )
    targets: list[Target] = []
    for k, table in enumerate(spec.targets):
        with inside(f"targets: entry {k}"):
            if table.relative_to is not None and table.relative_to >= k:
                raise ValueError(f"relative_to={table.relative_to} is not an earlier target; count from 0.")
            has_cross_section = table.rcs is not None or table.rcs_dbsm is not None
            if has_cross_section and spec.link_budget is None:
                raise ValueError("a cross-section needs a [link_budget]; add one, or give a gain instead.")
            origin = Target(0) if table.relative_to is None else targets[table.relative_to]
            offsets = grid.place(table)
            place = {name: getattr(origin, name) + offsets.get(name, 0.0) for name in _ADDITIVE}
            if spec.near_field:
                start = 0.0 if table.relative_to is None else origin.distance
                place["distance"] = _distance(start, offsets, spec, grid)
            elif "distance" in offsets:
                raise not_measured("its", "distance")
            for name in DIRECTIONS:
                if getattr(table, f"{name}_deg") is not None:
                    checks.real(f"{name}_deg", round(degrees(place[name]), 9), -90, 90)
            magnitude = amplitude("gain_db", table.gain_db or 0) if table.gain is None else table.gain
            targets.append(Target(**place, gain=cmath.rect(magnitude, radians(table.phase_deg))))
    return targets


def _distance(start: float, offsets: dict[str, float], spec: Spec, grid: Numerology) -> float:
    """Return a target's distance from the array in metres. Unless it is stated, it follows the range.

    `start` is the distance of the target that the `offsets` are measured from, or 0 if there is none.
    """
    if "distance" in offsets:
        return start + offsets["distance"]
    distance = start + offsets.get("delay", 0.0) / grid.factor("range")
    is_ambiguous = spec.bistatic and distance != start  # a bistatic delay includes the transmitter's path
    if distance <= 0 or is_ambiguous:
        raise ValueError(
            "near_field needs its distance from the receive array, which follows only from a positive "
            "monostatic range; add distance, in metres."
        )
    return distance
