"""The information that one link gives on its coordinates, for a target at many places."""

import warnings
from collections.abc import Callable

import numpy as np

from bounds._fisher.information import fisher_information
from bounds._fisher.inverse import SINGULAR
from bounds._fisher.parameters import outer
from bounds._misspecified.bound import check_links, draws_for, fit_draws, misfit_warnings
from waveforms import Link, SymbolSource, Target
from waveforms._core import Array, assumed_link, clutter_of, model_of, tracked

_TOLERANCE = 0.005  # of the information in any direction, and so half of that in a root bound
_CHECKS = 4  # places between two others, which must bear the interpolation out
_HARDWARE_WORK = 2**21  # values in the draws of one misspecified bound
_LOST = 1e14  # cells²: the variance that stands for an infinite one
_END_FIRE = np.pi / 2 - 1e-6


def coordinate_information(
    link: Link, source: SymbolSource, places: Array, snr_db: Array, gains: Array, data: str, seed: int
) -> Array:
    """The SI information (count, D, D), with the gain unknown, at `places` (count, D) and their SNRs.

    With known symbols in white noise it grows as the SNR, and usually depends on little else but the delay.
    It is then interpolated in delay, wherever checks at further places bear that out. With
    impairments it is the inverse of the misspecified bound's error matrix.
    """
    model = model_of(link)
    places = np.concatenate([places[:, :2], np.clip(places[:, 2:], -_END_FIRE, _END_FIRE)], axis=1)
    cells = model.units.cell * model.units.slopes(model.units.to_working(places))
    if link.impairments:
        return _impaired(link, source, places, snr_db, data, seed) / outer(cells)
    linear = data == "known" and clutter_of(link) is None

    def in_cells(k: int) -> Array:
        target = Target(gain=gains[k], **dict(zip(model.names, places[k], strict=True)))
        level = 0 if linear else snr_db[k]
        whole = fisher_information(link, target, snr_db=level, symbols=source, seed=seed, data=data)
        values, vectors = np.linalg.eigh(whole.profile("gain") * outer(cells[k]))
        of_gain = whole.matrix[0, 0] * gains[k] ** 2
        return (vectors * values * (values > SINGULAR * of_gain)) @ vectors.T

    if not linear:
        return np.array([in_cells(k) for k in tracked(range(len(places)), "position")]) / outer(cells)
    return _interpolated(in_cells, places[:, 0], _agree) * 10 ** (snr_db[:, None, None] / 10) / outer(cells)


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
    model, believed = model_of(link), assumed_link(link, None)
    coords = model.units.to_working(places)
    cells = model.units.cell * model.units.slopes(coords)
    noise_power = 10 ** (-snr_db[:, None, None] / 10)
    caveats = dict[type[Warning], str]()

    def floor_and_covariance(k: int) -> Array:
        fit = fit_draws(
            link, believed, coords[k, None], np.ones(1, complex), source, seed, work=_HARDWARE_WORK
        )
        caveats.update({kind: text for text, kind in misfit_warnings(fit)})
        floor = outer((fit.places[:, 0] - places[k]) / cells[k]).mean(axis=0)
        covariance = fit.covariances[:, 0].mean(axis=0) / outer(cells[k])
        return np.array([floor, np.minimum(covariance, _LOST)])

    def agree(guessed: Array, exact: Array) -> bool:
        levels = np.array([noise_power.min(), noise_power.max()])[:, None, None, None]
        guessed, exact = (parts[:, 0] + parts[:, 1] * levels for parts in (guessed, exact))
        # No finer interpolation would remove the draws' error, which in a mean square is twice a root's.
        return _agree(guessed, exact, slack=4 * 2 * sampling_error(link, source))

    floors, covariances = _interpolated(floor_and_covariance, places[:, 0], agree).swapaxes(0, 1)
    if UserWarning in caveats:  # what cannot be identified is reported for the position itself
        warnings.warn(caveats[UserWarning], stacklevel=4)
    seen = np.einsum("fii->fi", covariances) < 1 / SINGULAR
    return np.linalg.inv(floors + covariances * noise_power) * outer(seen)


def _interpolated(
    evaluate: Callable[[int], Array], delays: Array, agree: Callable[[Array, Array], bool]
) -> Array:
    """`evaluate` of each index, from runs of rising delay that are halved until a line fits them.

    `agree` says whether the line's values are close enough to the exact ones.
    """
    known, found = dict[int, Array](), dict[int, Array]()
    order = np.argsort(delays, kind="stable")
    runs = [order]
    for wanted in tracked(order.tolist(), "position"):
        while wanted not in found:
            run = runs.pop()
            tried = np.unique(np.linspace(0, len(run) - 1, _CHECKS + 2).round().astype(int))
            exact = np.array(
                [known[k] if k in known else known.setdefault(k, evaluate(k)) for k in run[tried]]
            )
            shares = (delays[run] - delays[run[0]]) / (np.ptp(delays[run]) or 1)
            line = exact[0] + np.multiply.outer(shares, exact[-1] - exact[0])
            if len(tried) == len(run) or agree(line[tried], exact):
                line[tried] = exact
                found |= dict(zip(run.tolist(), line, strict=True))
            else:
                runs += [run[len(run) // 2 :], run[: len(run) // 2]]
    return np.array([found[k] for k in range(len(delays))])


def _agree(guessed: Array, exact: Array, slack: float = 0.0) -> bool:
    """Whether (1 − tolerance)·exact ≤ guessed ≤ (1 + tolerance)·exact, as quadratic forms."""
    tolerance = _TOLERANCE + slack
    margins = np.linalg.eigvalsh([tolerance * exact + sign * (guessed - exact) for sign in (1, -1)])
    return bool(margins.min() >= -SINGULAR * np.abs(exact).max())
