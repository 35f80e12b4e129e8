"""What a link with impairments tells of a target at many places, to a receiver that ignores them."""

import warnings
from collections.abc import Iterable

import numpy as np

from bounds._fisher.inverse import SINGULAR
from bounds._fisher.parameters import outer
from bounds._misspecified.bound import check_links, draws_for, fit_draws, misfit_warnings
from bounds._position.interpolation import agree, interpolated
from waveforms import Link, SymbolSource
from waveforms._core import Array, assumed_link, model_of, tracked

_WORK = 2**21  # values in the draws of one misspecified bound
_LOST = 1e14  # cells²: the variance that stands for an infinite one, which could not be interpolated


def hardware_note(impaired: Iterable[tuple[Link, SymbolSource]]) -> str:
    """Say how the impairments of some links count, each with its source."""
    note = "The bound includes the hardware's errors, uncorrected, and as independent from pair to pair."
    error = max(_sampling_error(link, source) for link, source in impaired)
    if error:
        note += f" They are sampled, with a standard error of about {error:.0%}."
    return note


def _sampling_error(link: Link, source: SymbolSource) -> float:
    """Return the relative standard error of an impaired link's error floor, if that is Gaussian."""
    draws = draws_for(link, source, _WORK)
    return float(1 / np.sqrt(2 * draws)) if draws > 1 else 0.0


def impaired_information(
    link: Link, source: SymbolSource, places: Array, snr_db: Array, data: str, seed: int
) -> Array:
    """Return the inverse (count, D, D) of the misspecified bound's error matrix at `places`, all in SI.

    The error matrix is a floor plus a covariance that falls as 1/SNR. In resolution cells of the working
    units, neither depends much on the direction, unless a precoder or a user's array forms a beam. So without
    those, both are interpolated in delay.
    """
    check_links(link)
    if data != "known":
        raise ValueError(
            f"The link has impairments, but the misspecified bound is for known symbols, and data={data!r}; "
            "pass data='known', or a link without them."
        )
    model = model_of(link)
    assumed = assumed_link(link, None)
    coords = model.units.to_working(places)
    to_cells = model.units.cell_jacobians(coords)
    noise_power = 10 ** (-snr_db[:, None, None] / 10)
    caveats: dict[type[Warning], str] = {}

    def floor_and_covariance(k: int) -> Array:
        fit = fit_draws(link, assumed, coords[k, None], np.ones(1, complex), source, seed, work=_WORK)
        caveats.update({category: text for text, category in misfit_warnings(fit)})
        floor = outer((fit.places[:, 0] - places[k]) @ to_cells[k].T).mean(axis=0)
        in_si = fit.covariances[:, 0].mean(axis=0)
        is_lost = np.isinf(in_si)
        covariance = to_cells[k] @ np.where(is_lost, 0, in_si) @ to_cells[k].T
        return np.array([floor, covariance + _LOST * is_lost])

    def is_close(guessed: Array, exact: Array) -> bool:
        extreme_noise = np.array([noise_power.min(), noise_power.max()])[:, None, None, None]
        guessed_errors = guessed[:, 0] + guessed[:, 1] * extreme_noise
        exact_errors = exact[:, 0] + exact[:, 1] * extreme_noise
        # No finer interpolation would remove the draws' error, which in a mean square is twice a root's.
        # Four standard errors are allowed.
        return agree(guessed_errors, exact_errors, slack=4 * 2 * _sampling_error(link, source))

    if link.precoder is None and not model.has_own_pattern:
        errors = interpolated(floor_and_covariance, places[:, 0], is_close=is_close)
    else:
        errors = np.array([floor_and_covariance(k) for k in tracked(range(len(places)), "position")])
    floors, covariances = errors.swapaxes(0, 1)
    if UserWarning in caveats:  # what cannot be identified is reported for the position itself
        warnings.warn(caveats[UserWarning], stacklevel=6)
    identifiable = np.einsum("fii->fi", covariances) < 1 / SINGULAR
    in_cells = np.linalg.inv(floors + covariances * noise_power) * outer(identifiable)
    return to_cells.swapaxes(1, 2) @ in_cells @ to_cells
