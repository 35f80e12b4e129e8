"""The information that one link gives on its coordinates, for a target at many places.

With known symbols the information is proportional to the SNR. In white noise most of the work is then
interpolated in delay, and in clutter the whitening is shared. With unknown data it is interpolated in the SNR
too, unless it depends on the direction.

Here a *summary* is a block-diagonal matrix (1 + D, 1 + D). Its first entry is the SNR after the matched
filter, and the rest is the information on the coordinates with the gain unknown, in resolution cells.
"""

import numpy as np

from bounds._fisher.average import average_gram
from bounds._fisher.clutter import mean_clutter_grams
from bounds._fisher.inverse import SINGULAR
from bounds._fisher.parameters import outer
from bounds._position.hardware import impaired_information
from bounds._position.interpolation import FEW_PLACES, agree, interpolated
from bounds._position.unknown_data import PlacesWithUnknownData
from waveforms import Link, SymbolSource
from waveforms._core import Array, LinkModel, SeparatedGram, clutter_of, model_of

_NO_ECHO = 1e-24  # an echo with less energy is rounding error
# Samples. The part in time changes by a few percent within a sample, even in a short frame. So its mean over
# delays that spread by no more than this differs from its value at their centre by under 0.3%.
_SLIGHT_SPREAD = 0.15


def coordinate_information(
    link: Link, source: SymbolSource, places: Array, snr_db: Array, gains: Array, data: str, seed: int
) -> tuple[Array, Array]:
    """Compute what a link tells of a target at the SI `places` (count, D), each with its SNR and its gain.

    Returns
    -------
    information : ndarray, shape (count, D, D)
        The information on the coordinates in SI, with the gain unknown. With impairments it is the inverse of
        the misspecified bound's error matrix.
    integrated_snr : ndarray, shape (count,)
        Half the information on the logarithm of the amplitude, on ideal hardware. With known symbols this is
        the SNR after the matched filter.
    """
    model = model_of(link)
    coords = model.units.to_working(places)
    snr = 10 ** (snr_db / 10)
    if link.impairments:
        information = impaired_information(link, source, places, snr_db, data, seed)
        return information, snr * _in_white_noise(model, source, coords, seed)[:, 0, 0]
    if data == "unknown":
        summaries = PlacesWithUnknownData(link, source, places, snr_db, seed).summaries()
    elif clutter_of(link) is None:
        summaries = _in_white_noise(model, source, coords, seed)
    else:
        grams = mean_clutter_grams(link, source, coords[:, None], gains**2 / snr, seed)
        summaries = _summaries(model, grams)
    summaries = _without_rounding(summaries) * snr[:, None, None]
    to_cells = model.units.cell_jacobians(coords)
    return to_cells.swapaxes(1, 2) @ summaries[:, 1:, 1:] @ to_cells, summaries[:, 0, 0]


def _summaries(model: LinkModel, grams: Array) -> Array:
    """Return the summaries at an SNR of 1, from the Gram matrices (count, 1 + D, 1 + D) of the Jacobian."""
    energies = grams[:, :1, :1].real
    has_echo = energies > _NO_ECHO
    along_echo = grams[:, 1:, :1] * grams[:, :1, 1:] / np.where(has_echo, energies, 1)
    summaries = np.zeros(grams.shape)
    summaries[:, :1, :1] = energies
    summaries[:, 1:, 1:] = 2 * (grams[:, 1:, 1:] - along_echo).real * outer(model.units.cell)
    return summaries * has_echo


def _without_rounding(summaries: Array) -> Array:
    """Set to zero the directions that hold only rounding error, beside the information on the gain."""
    values, vectors = np.linalg.eigh(summaries[:, 1:, 1:])
    is_real = values > SINGULAR * 2 * summaries[:, 0, :1]
    cleaned = summaries.copy()
    cleaned[:, 1:, 1:] = (vectors * (values * is_real)[:, None]) @ vectors.swapaxes(1, 2)
    return cleaned


def _in_white_noise(model: LinkModel, source: SymbolSource, coords: Array, seed: int) -> Array:
    """Return the summaries at an SNR of 1, for known symbols."""

    def exact(k: int) -> Array:
        return _summaries(model, average_gram(model, source, coords[k, None], seed).mean[None])[0]

    # With many streams even one exact bound is slow, since each has its own echo.
    if model.spatial and (len(coords) > FEW_PLACES or model.streams.count > 1):
        separated = SeparatedGram(model, source, seed)
        if separated.is_possible:
            in_channel = separated.channel_coords(coords)
            summaries = interpolated(
                lambda k: separated.in_time(in_channel[k]),
                in_channel[:, 0],
                lambda rows, in_time: _summaries(model, separated.grams(coords[rows], in_time)),
            )
            if separated.spread <= _SLIGHT_SPREAD:
                return summaries
            checked = _most_oblique(model, coords)
            if agree(summaries[checked], np.array([exact(k) for k in checked])):
                return summaries
    return interpolated(exact, coords[:, 0])


def _most_oblique(model: LinkModel, coords: Array) -> list[int]:
    """Return a few places at which the elements' delays differ most: the extremes of each direction."""
    directions = coords[:, model.columns(model.spatial)]
    return np.unique([directions.argmin(axis=0), directions.argmax(axis=0)]).tolist()
