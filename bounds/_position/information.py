"""The information that one link gives on its coordinates, for a target at many places.

A coverage map needs the bound at thousands of places, and computing each would be slow. With known symbols in
white noise the information is proportional to the SNR, and usually depends on little else but the delay. So
it is interpolated linearly in delay. Each line is checked against exact values at further places, and an
interval where the check fails is halved. In the worst case every place is computed exactly.
"""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np

from bounds._fisher.information import fisher_information
from bounds._fisher.inverse import SINGULAR
from bounds._fisher.parameters import outer
from bounds._misspecified.bound import check_links, draws_for, fit_draws, misfit_warnings
from waveforms import Link, SymbolSource, Target
from waveforms._core import Array, assumed_link, clutter_of, model_of, tracked

_TOLERANCE = 0.005  # of the information in any direction, and so half of that in a root bound
_CHECKS = 4  # places between two others, at which the interpolation is checked
_HARDWARE_WORK = 2**21  # values in the draws of one misspecified bound
_LOST = 1e14  # cells²: the variance that stands for an infinite one, which could not be interpolated
_END_FIRE = np.pi / 2 - 1e-6  # radians: at end-fire itself a resolution cell is infinitely wide


def coordinate_information(
    link: Link, source: SymbolSource, places: Array, snr_db: Array, gains: Array, data: str, seed: int
) -> Array:
    """Return the SI information (count, D, D) at the SI `places` (count, D), with the gain unknown.

    `snr_db` and `gains` hold one value for each place. With impairments the result is the inverse of the
    misspecified bound's error matrix.
    """
    model = model_of(link)
    places = np.concatenate([places[:, :2], np.clip(places[:, 2:], -_END_FIRE, _END_FIRE)], axis=1)
    cells = model.units.cell * model.units.slopes(model.units.to_working(places))
    if link.impairments:
        return _impaired(link, source, places, snr_db, data, seed) / outer(cells)
    proportional_to_snr = data == "known" and clutter_of(link) is None

    def in_cells(k: int) -> Array:
        """Return the information at place k in resolution cells, at 0 dB if it is proportional to the SNR."""
        target = Target(gain=gains[k], **dict(zip(model.names, places[k], strict=True)))
        level_db = 0 if proportional_to_snr else snr_db[k]
        information = fisher_information(link, target, snr_db=level_db, symbols=source, seed=seed, data=data)
        # Directions that hold only rounding error, beside the information on the gain, are set to zero.
        values, vectors = np.linalg.eigh(information.profile("gain") * outer(cells[k]))
        on_gain = information.matrix[0, 0] * gains[k] ** 2
        return (vectors * values * (values > SINGULAR * on_gain)) @ vectors.T

    if not proportional_to_snr:
        return np.array([in_cells(k) for k in tracked(range(len(places)), "position")]) / outer(cells)
    snr = 10 ** (snr_db[:, None, None] / 10)
    return _interpolated(in_cells, places[:, 0], _agree) * snr / outer(cells)


def sampling_error(link: Link, source: SymbolSource) -> float:
    """Return the relative standard error of an impaired link's error floor, if that is Gaussian."""
    draws = draws_for(link, source, _HARDWARE_WORK)
    return float(1 / np.sqrt(2 * draws)) if draws > 1 else 0.0


def _impaired(link: Link, source: SymbolSource, places: Array, snr_db: Array, data: str, seed: int) -> Array:
    """Return the inverse of the error matrix, in cells, of a receiver that ignores the link's impairments.

    The error matrix is a floor plus a covariance that falls as 1/SNR. Both are interpolated in delay.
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
    cells = model.units.cell * model.units.slopes(coords)
    noise_power = 10 ** (-snr_db[:, None, None] / 10)
    caveats: dict[type[Warning], str] = {}

    def floor_and_covariance(k: int) -> Array:
        fit = fit_draws(
            link, assumed, coords[k, None], np.ones(1, complex), source, seed, work=_HARDWARE_WORK
        )
        caveats.update({category: text for text, category in misfit_warnings(fit)})
        floor = outer((fit.places[:, 0] - places[k]) / cells[k]).mean(axis=0)
        covariance = fit.covariances[:, 0].mean(axis=0) / outer(cells[k])
        return np.array([floor, np.minimum(covariance, _LOST)])

    def agree(guessed: Array, exact: Array) -> bool:
        extreme_noise = np.array([noise_power.min(), noise_power.max()])[:, None, None, None]
        guessed_errors = guessed[:, 0] + guessed[:, 1] * extreme_noise
        exact_errors = exact[:, 0] + exact[:, 1] * extreme_noise
        # No finer interpolation would remove the draws' error, which in a mean square is twice a root's.
        # Four standard errors are allowed.
        return _agree(guessed_errors, exact_errors, slack=4 * 2 * sampling_error(link, source))

    floors, covariances = _interpolated(floor_and_covariance, places[:, 0], agree).swapaxes(0, 1)
    if UserWarning in caveats:  # what cannot be identified is reported for the position itself
        warnings.warn(caveats[UserWarning], stacklevel=4)
    identifiable = np.einsum("fii->fi", covariances) < 1 / SINGULAR
    return np.linalg.inv(floors + covariances * noise_power) * outer(identifiable)


def _interpolated(
    evaluate: Callable[[int], Array], delays: Array, agree: Callable[[Array, Array], bool]
) -> Array:
    """Approximate `evaluate` at each index of `delays`, by straight lines over runs of rising delay.

    A run is halved until `agree` says that its line is close enough to the exact values.
    """
    evaluate = cache(evaluate)
    values: dict[int, Array] = {}
    order = np.argsort(delays, kind="stable")
    runs = [order]
    # The runs are finished in order of delay, so this loop shows the progress.
    for wanted in tracked(order.tolist(), "position"):
        while wanted not in values:
            run = runs.pop()
            checked = np.unique(np.linspace(0, len(run) - 1, _CHECKS + 2).round().astype(int))
            exact = np.array([evaluate(k) for k in run[checked].tolist()])
            fractions = (delays[run] - delays[run[0]]) / (np.ptp(delays[run]) or 1)
            line = exact[0] + np.multiply.outer(fractions, exact[-1] - exact[0])
            if len(checked) == len(run) or agree(line[checked], exact):
                line[checked] = exact
                values.update(zip(run.tolist(), line, strict=True))
            else:
                middle = len(run) // 2
                runs += [run[middle:], run[:middle]]
    return np.array([values[k] for k in range(len(delays))])


def _agree(guessed: Array, exact: Array, slack: float = 0.0) -> bool:
    """Return whether (1 − tolerance)·exact ≤ guessed ≤ (1 + tolerance)·exact, as quadratic forms."""
    tolerance = _TOLERANCE + slack
    margins = np.linalg.eigvalsh([tolerance * exact + sign * (guessed - exact) for sign in (1, -1)])
    return bool(margins.min() >= -SINGULAR * np.abs(exact).max())
