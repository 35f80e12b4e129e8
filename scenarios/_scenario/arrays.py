"""From [rx_array] and [tx_array] to a link's arrays, and the angles that those can tell apart."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from scenarios._scenario.grid import Side
from scenarios._scenario.names import inside
from scenarios._scenario.schema import ArraySpec, TransmitSpec
from waveforms import LinearArray, Link
from waveforms._core import Array, checks, model_of

_FIELD_OF_VIEW = np.sin(np.radians(60))


def with_arrays(link: Link, rx: ArraySpec | None, tx: TransmitSpec | None) -> Link:
    """`link` with whichever arrays are described."""
    with inside("rx_array"):
        link = link if rx is None else attrs.evolve(link, rx_array=_array(rx))
    if tx is None:
        return link
    with inside("tx_array"):
        array = _array(tx)
        return attrs.evolve(link, tx_array=array, precoder=_precoder(tx, array))


def _array(spec: ArraySpec) -> LinearArray:
    if spec.positions is not None:
        if spec.spacing is not None:
            raise ValueError("spacing and positions both place the elements; keep one.")
        return LinearArray.from_positions(spec.positions)
    if spec.n_elements is None:
        raise ValueError("the elements are missing; add n_elements, or positions in wavelengths.")
    return (
        LinearArray(spec.n_elements) if spec.spacing is None else LinearArray(spec.n_elements, spec.spacing)
    )


def _precoder(spec: TransmitSpec, array: LinearArray) -> Array | None:
    """Several beams are a stream each. None is a stream for each element."""
    if spec.precoder is not None:
        return checks.array("precoder", spec.precoder.values, complex)
    if spec.beam_deg is not None:
        degrees = [checks.real("beam_deg", each, -90, 90) for each in spec.beam_deg.values]
        return array.beam(np.radians(np.squeeze(degrees)))
    return None if spec.beam is None else array.beam(checks.angles("beam", np.squeeze(spec.beam.values)))


def measures_angle(link: Link) -> bool:
    """Whether `link` has an array."""
    return "angle" in model_of(link).names


def default_angles(links: Iterable[Link], angles: Sequence[float]) -> Side:
    """±60°, or as much less as keeps out grating lobes; turned or widened to hold targets at `angles`."""
    arrayed = [each for each in links if measures_angle(each)]
    half = _FIELD_OF_VIEW / max(1, *(2 * _least_spacing(each) for each in arrayed))
    low, high = -half, half
    if angles and np.abs(np.sin(angles)).max() > 0.95 * half:
        first, last = np.sin(min(angles)) - half / 10, np.sin(max(angles)) + half / 10
        turn = np.clip(0, last - half, first + half)
        low, high = min(first, turn - half), max(last, turn + half)
    return Side(*np.arcsin(np.clip([low, high], -1, 1)).tolist())


def _least_spacing(link: Link) -> float:
    """In the virtual array. One beam only scales the gain, so its elements do not count."""
    rx, tx = (np.zeros(1) if each is None else each.positions for each in (link.rx_array, link.tx_array))
    if link.precoder is not None and np.linalg.matrix_rank(link.precoder) < 2:
        tx = tx[:1]
    gaps = np.diff(np.unique(np.round(rx[:, None] + tx, 9)))
    return float(gaps.min()) if len(gaps) else 0.0
