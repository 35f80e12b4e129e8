"""Where each pair of a map detects the target.

A CRB describes the error of a target that has been found. Below the detection threshold the highest peak is
noise, and the error is many times the bound. So a map counts a pair only where `Detector` finds the target.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from bounds._core import Evidence, PairView
from estimators import SearchWindow
from estimators._core import FLUCTUATIONS, DetectionModel
from waveforms import Link
from waveforms._core import Array, as_window, checks, model_of, tracked

_MAX_TARGETS = 4  # the default of `Detector`
_IDEAL_HARDWARE = (
    "The probability of detection is that of ideal hardware, since no closed form includes impairments; "
    "check the edge of the covered area with MonteCarlo."
)
_NO_PILOTS = (
    "With unknown data and no pilots, Detector has nothing to correlate with; pass a PilotFrame as symbols, "
    "or min_detection=0 for the bound alone."
)


@attrs.frozen
class DetectionRule:
    """The arguments of `coverage_map` that say when a pair counts."""

    min_detection: float = attrs.field(validator=checks.field(checks.real, 0, 0.999))
    false_alarm: float = attrs.field(validator=checks.field(checks.real, 1e-100, 0.5))
    fluctuation: str = attrs.field(validator=checks.field(checks.choice, FLUCTUATIONS))


@attrs.frozen(eq=False)
class Detections:
    """The `probabilities` (pairs, n) of detection in each pair's `windows`, and the `notes` on them."""

    probabilities: Array
    windows: tuple[SearchWindow, ...]
    notes: tuple[str, ...]


def detect(
    evidence: Evidence, rule: DetectionRule, windows: Sequence[Any], data: str, seed: int
) -> Detections:
    """Compute each pair's probability of detection, from `evidence` that was gathered for known data.

    `windows` holds each pair's `window` argument of `coverage_map`.
    """
    probabilities = []
    searched = []
    notes = []
    each_pair = zip(evidence.pairs, evidence.views, windows, strict=True)
    for k, (pair, view, given) in enumerate(tracked(each_pair, "detection")):
        window = _window(pair.link, view, given)
        frame = view.source if data == "unknown" else None
        statistics = DetectionModel(
            pair.link, window, rule.false_alarm, _MAX_TARGETS, "estimated", frame, view.source, seed
        )
        probabilities.append(statistics.of_places(view.places, view.integrated_snr, rule.fluctuation))
        searched.append(window)
        n_outside = np.count_nonzero(~statistics.contains(view.places[view.has_echo]))
        if n_outside:
            notes.append(f"At {n_outside:,} places the target is outside the window of pairs[{k}].")
        if pair.link.impairments:
            notes.append(_IDEAL_HARDWARE)
        if rule.min_detection and not statistics.known.any():
            notes.append(_NO_PILOTS)
    return Detections(np.array(probabilities), tuple(searched), tuple(notes))


def _window(link: Link, view: PairView, given: Any) -> SearchWindow:
    """Return a `given` window, or else the widest one with any sides that are `given` by name."""
    if given is None or isinstance(given, Mapping):
        sides = dict(given or {})
        for name in sides:
            checks.choice("A side of window", name, tuple(attrs.fields_dict(SearchWindow)))
        given = attrs.evolve(_widest_window(link, view), **sides)
    window = as_window("window", given)
    model_of(link).units.require_measured(window, "window")
    return window


def _widest_window(link: Link, view: PairView) -> SearchWindow:
    """Return the window of a receiver that knows nothing of the target, and so searches all that it can.

    That is the delays of the prefix, half a subcarrier spacing of Doppler either way, and every direction.
    The window is widened to hold the places of the `view`, and otherwise does not depend on the area.
    """
    sides = {}
    for coordinate, values in zip(model_of(link).coordinates, view.places[view.has_echo].T, strict=True):
        if coordinate.name == "delay":
            usual = coordinate.si(np.array([0, link.waveform.prefix_length]))
        elif coordinate.name == "doppler":
            usual = coordinate.si(np.array([-0.5, 0.5]))
        elif coordinate.name == "doppler_rate":
            usual = coordinate.si(np.array([-0.5, 0.5]) * coordinate.cell)
        elif coordinate.name == "distance":
            usual = np.array([np.inf])
        else:
            usual = np.array([-np.pi / 2, np.pi / 2])
        held = np.concatenate([usual, values])
        if coordinate.unit != "rad":
            held = np.clip(held, *coordinate.si(np.array(coordinate.limits)))
        sides[coordinate.name] = (held.min(), held.max())
    return SearchWindow(**sides)
