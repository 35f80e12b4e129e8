"""Builds a link's arrays from [rx_array] and [tx_array], and chooses the angles to search by default."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from scenarios._scenario.grid import Side
from scenarios._scenario.names import inside
from scenarios._scenario.schema import ArraySpec, TransmitSpec
from waveforms import LinearArray, Link
from waveforms._core import Array, checks, model_of

# As a sine. Beyond ±60° a linear array has less than half of its resolution at broadside.
_FIELD_OF_VIEW = np.sin(np.radians(60))


def with_arrays(link: Link, rx: ArraySpec | None, tx: TransmitSpec | None) -> Link:
    """Return `link` with the receive array `rx` and the transmit array `tx`, where those are given."""
    if rx is not None:
        with inside("rx_array"):
            link = attrs.evolve(link, rx_array=_array(rx))
    if tx is not None:
        with inside("tx_array"):
            array = _array(tx)
            link = attrs.evolve(link, tx_array=array, precoder=_precoder(tx, array))
    return link


def _array(spec: ArraySpec) -> LinearArray:
    if spec.positions is not None:
        if spec.spacing is not None:
            raise ValueError("spacing and positions both place the elements; keep one.")
        return LinearArray.from_positions(spec.positions)
    if spec.n_elements is None:
        raise ValueError("the elements are missing; add n_elements, or positions in wavelengths.")
    if spec.spacing is None:
        return LinearArray(spec.n_elements)
    return LinearArray(spec.n_elements, spec.spacing)


def _precoder(spec: TransmitSpec, array: LinearArray) -> Array | None:
    """Return the precoder that `spec` states, with one stream per beam. None means one per element."""
    if spec.precoder is not None:
        return checks.array("precoder", spec.precoder.values, complex)
    if spec.beam_deg is not None:
        degrees = [checks.real("beam_deg", angle, -90, 90) for angle in spec.beam_deg.values]
        return array.beam(np.radians(np.squeeze(degrees)))
    if spec.beam is not None:
        return array.beam(checks.angles("beam", np.squeeze(spec.beam.values)))
    return None


def measures_angle(link: Link) -> bool:
    """Return whether angle is a coordinate of `link`, as it is with an array."""
    return "angle" in model_of(link).names


def default_angles(links: Iterable[Link], angles: Sequence[float]) -> Side:
    """Return the angles to search, in radians, if the scenario states none.

    They span ±60°, or less if elements more than half a wavelength apart would give grating lobes there.
    The span is shifted, and widened if need be, to hold the targets at `angles`.
    """
    # All the quantities below are sines of angles.
    half_wavelengths = [2 * _least_spacing(link) for link in links if measures_angle(link)]
    half_width = _FIELD_OF_VIEW / max(1, *half_wavelengths)
    low = -half_width
    high = half_width
    if angles and np.abs(np.sin(angles)).max() > 0.95 * half_width:  # a target is near an edge, or past it
        margin = half_width / 10
        needed_low = np.sin(min(angles)) - margin
        needed_high = np.sin(max(angles)) + margin
        centre = np.clip(0, needed_high - half_width, needed_low + half_width)
        low = min(needed_low, centre - half_width)
        high = max(needed_high, centre + half_width)
    return Side(*np.arcsin(np.clip([low, high], -1, 1)).tolist())


def _least_spacing(link: Link) -> float:
    """Return the smallest gap in the virtual array, in wavelengths, or 0 if it has one element."""
    rx_positions = np.zeros(1) if link.rx_array is None else link.rx_array.positions
    tx_positions = np.zeros(1) if link.tx_array is None else link.tx_array.positions
    if link.precoder is not None and np.linalg.matrix_rank(link.precoder) < 2:
        tx_positions = tx_positions[:1]  # one beam only scales the gain, so its elements do not count
    virtual_positions = np.unique(np.round(rx_positions[:, None] + tx_positions, 9))
    gaps = np.diff(virtual_positions)
    return float(gaps.min()) if len(gaps) else 0.0
