"""Builds a link's arrays from [rx_array] and [tx_array], and chooses where they search by default."""

from collections.abc import Sequence

import attrs
import numpy as np

from scenarios._precoding.design import PrecoderDesign
from scenarios._scenario.catalogue import Catalogue, is_import_path
from scenarios._scenario.grid import Side
from scenarios._scenario.names import inside
from scenarios._scenario.schema import ArraySpec, Spec, Steps, TransmitSpec
from waveforms import AntennaArray, LinearArray, Link, PlanarArray, Target
from waveforms._core import Array, checks

# As a sine. Beyond ±60° a linear array has less than half of its resolution at broadside.
_FIELD_OF_VIEW = np.sin(np.radians(60))
# The columns of an element's position (x, y, z).
_Y = 1
_Z = 2


def with_arrays(link: Link, spec: Spec, classes: Catalogue) -> Link:
    """Return `link` with the arrays of `spec`, and with its `bistatic` and `near_field`."""
    if spec.rx_array is not None:
        with inside("rx_array"):
            link = attrs.evolve(link, rx_array=build_array(spec.rx_array, classes))
    if spec.tx_array is not None:
        with inside("tx_array"):
            array = build_array(spec.tx_array, classes)
            link = attrs.evolve(link, tx_array=array, precoder=_precoder(spec.tx_array, array, link))
            if spec.tx_array.precoder_file is not None:
                link = PrecoderDesign.load(classes.folder / spec.tx_array.precoder_file).on(link)
    if spec.bistatic or spec.near_field:
        link = attrs.evolve(link, bistatic=spec.bistatic, near_field=spec.near_field)
    return link


def build_array(spec: ArraySpec, classes: Catalogue) -> AntennaArray:
    """Return the array that `spec` describes."""
    if spec.type is not None:
        if not is_import_path(spec.type.type):
            raise ValueError(
                f"type={spec.type.type!r} names no class of yours; write 'module:Class'. A built-in array "
                "has no type, but n_elements, rows and columns, or positions."
            )
        return classes.build(spec.type, {}, AntennaArray)
    spacing = 0.5 if spec.spacing is None else spec.spacing
    if spec.rows is not None or spec.columns is not None:
        if spec.n_elements is not None or spec.positions is not None:
            other = "positions" if spec.n_elements is None else "n_elements"
            raise ValueError(f"{other} does not go with a panel's rows and columns; keep one or the other.")
        if spec.rows is None or spec.columns is None:
            raise ValueError("a panel needs both rows and columns; add the other.")
        return PlanarArray(rows=spec.rows, columns=spec.columns, spacing=spacing)
    if spec.positions is not None:
        if spec.spacing is not None:
            raise ValueError("spacing and positions both place the elements; keep one.")
        return _from_positions(spec.positions)
    if spec.n_elements is None:
        raise ValueError(
            "the elements are missing; add n_elements, or rows and columns, or positions in wavelengths."
        )
    return LinearArray(spec.n_elements, spacing)


def _from_positions(positions: list[list[float]]) -> AntennaArray:
    """Return a line if each of `positions` is one number, or else an array in space."""
    lengths = set(map(len, positions))
    if lengths <= {1}:
        return LinearArray.from_positions([position for (position,) in positions])
    if lengths != {3}:
        raise ValueError(
            f"positions={checks.show(positions)} are neither on a line nor in space; give every element one "
            "number, or every element [x, y, z]."
        )
    return AntennaArray(positions)


def _precoder(spec: TransmitSpec, array: AntennaArray, link: Link) -> Array | None:
    """Return the precoder that `spec` states, with one stream per beam. None means one per element."""
    angles = _radians("beam", spec.beam, spec.beam_deg)
    elevations = _radians("beam_elevation", spec.beam_elevation, spec.beam_elevation_deg)
    if angles is None:
        if elevations is not None or spec.beam_distance is not None:
            key = "beam_distance" if elevations is None else "beam_elevation"
            raise ValueError(f"{key} needs the beam's angle too; add beam or beam_deg.")
        return None if spec.precoder is None else checks.array("precoder", spec.precoder.values, complex)
    further = {}
    if elevations is not None:
        further["elevation"] = elevations
    if spec.beam_distance is not None:
        further["distance"] = in_wavelengths("beam_distance", spec.beam_distance.values, link)
    counts = {np.size(values) for values in (angles, *further.values())}
    if len(counts - {1}) > 1:
        raise ValueError(
            f"the keys of the beams hold {' and '.join(map(str, sorted(counts - {1})))} values; give each "
            "one value, or one per beam."
        )
    return array.beam(angles, **further)


def in_wavelengths(key: str, metres: Sequence[float], link: Link) -> Array:
    """Return the distances that are stated under `key` in wavelengths. One distance gives a scalar."""
    if link.carrier is None:
        raise ValueError(f"{key} needs the carrier frequency; add carrier under [grid].")
    return np.squeeze([checks.positive(key, value) for value in metres]) * link.carrier / link.wave_speed


def _radians(key: str, radians: Steps | None, degrees: Steps | None) -> Array | None:
    """Return the angles that are stated under `key` or under its spelling in degrees, if any."""
    if degrees is not None:
        return np.radians(np.squeeze([checks.real(f"{key}_deg", angle, -90, 90) for angle in degrees.values]))
    return None if radians is None else checks.angles(key, np.squeeze(radians.values))


def default_side(name: str, links: Sequence[Link], targets: Sequence[Target]) -> Side:
    """Return the limits of a direction or of the distance, for the `links` that measure it, in SI."""
    values = [getattr(target, name) for target in targets]
    if name == "distance":
        return _default_distances(links, values)
    return _default_angles(max(_least_spacing(link, name) for link in links), values)


def _default_angles(spacing: float, angles: Sequence[float]) -> Side:
    """Return the angles to search in one direction, in radians.

    They span ±60°, or less if a `spacing` of more than half a wavelength would give grating lobes there.
    The span is shifted, and widened if need be, to hold the targets at `angles`.
    """
    # All the quantities below are sines of angles.
    half_width = _FIELD_OF_VIEW / max(1, 2 * spacing)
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


def _least_spacing(link: Link, name: str) -> float:
    """Return the smallest gap in the virtual array that measures the direction `name`, in wavelengths.

    The gap is along y for an azimuth, and along z for an elevation. It is 0 if there is none.
    """
    axis = _Z if name.endswith("elevation") else _Y
    rx_positions = _places(link.rx_array)[:, axis]
    tx_positions = _places(link.tx_array)[:, axis]
    if link.precoder is not None and np.linalg.matrix_rank(link.precoder) < 2:
        tx_positions = tx_positions[:1]  # one beam only scales the gain, so its elements do not count
    if name.startswith("departure"):
        rx_positions = rx_positions[:1]
    elif link.bistatic:
        tx_positions = tx_positions[:1]
    virtual_positions = np.unique(np.round(rx_positions[:, None] + tx_positions, 9))
    gaps = np.diff(virtual_positions)
    return float(gaps.min()) if len(gaps) else 0.0


def _default_distances(links: Sequence[Link], distances: Sequence[float]) -> Side:
    """Return the distances to search, in metres.

    They run from twice the array's size D to the Fraunhofer distance 2D²/λ, where the far field begins. The
    span is widened to hold half the least and twice the greatest of the targets' `distances`, but it keeps
    clear of the elements.
    """
    lows = [distance / 2 for distance in distances]
    highs = [2 * distance for distance in distances]
    clearance = 0.0
    for link in links:
        assert link.carrier is not None
        wavelength = link.wave_speed / link.carrier
        places = _places(link.rx_array)
        if not link.bistatic and link.tx_array is not None:
            places = np.concatenate([places, _places(link.tx_array)])
        size = float(np.linalg.norm(np.ptp(places, axis=0)))
        reach = float(np.linalg.norm(places, axis=1).max())
        low = 2 * max(size, reach, 1)
        lows.append(low * wavelength)
        highs.append(max(2 * size**2, 2 * low) * wavelength)
        clearance = max(clearance, 1.1 * max(reach, 1) * wavelength)
    return Side(min([max(min(lows), clearance), *distances]), max(highs))


def _places(array: AntennaArray | None) -> Array:
    """Return the elements' (x, y, z) in wavelengths. Without an array, one antenna is at the origin."""
    return np.zeros((1, 3)) if array is None else array.positions_3d
