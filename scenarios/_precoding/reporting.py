"""What a precoder achieves, from `crb` and from maximum likelihood, beside the usual alternatives."""

import warnings
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from bounds import CramerRaoBound, UnidentifiableWarning, crb
from bounds._core import bound_from, drawn_information
from estimators import MaximumLikelihood
from scenarios._precoding.design import PrecoderDesign
from scenarios._precoding.problem import DIRECTIONS, PrecodingProblem, transmit_squint
from scenarios._precoding.rivals import Rival, worst_rival
from scenarios._precoding.row import (
    DESIGNED,
    EQUAL_POWER,
    OWN_PRECODER,
    TARGET_BEAMS,
    ZERO_FORCING,
    PrecoderRow,
    weighted,
)
from scenarios._study.monte_carlo import MAX_TRIALS, MonteCarlo
from scenarios._study.plan import StudyWarning
from scenarios._study.scene_bounds import dominated_by_few
from waveforms import Link
from waveforms._core import Array, SearchWindow, as_window, checks, energy

_SECTOR = np.pi / 3  # by default ML searches this far to each side, as a base station's sector reaches
_MARGIN_CELLS = 2  # and this far around the targets in every coordinate
_ON_EDGE = 1e-9  # cells: a target that is no farther outside the window is in it
_WORST_RATIO = 1.25  # of ML's RMSE to the root CRB, above which the bound does not count as attained
_HARMLESS_LEAK = 0.1  # of the noise and interference that a user's SINR allows


class _Figures(NamedTuple):
    """A `link` with some precoder, its `bound`, each target's least `gain_db`, and its `rows`."""

    link: Link
    bound: CramerRaoBound
    gain_db: Array
    rows: list[PrecoderRow]


class Assessment(NamedTuple):
    """The `figures` of a candidate for the design, and the worst `rival` of its targets."""

    figures: _Figures
    rival: Rival | None

    @property
    def is_ambiguous(self) -> bool:
        """Whether ML will miss the bound because another direction returns nearly a target's echo."""
        return self.rival is not None and self.rival.is_ambiguity


class PrecoderJudge:
    """Turns precoders for one `problem` into designs. ML makes so many `trials` in the `window`."""

    def __init__(
        self, problem: PrecodingProblem, window: SearchWindow | None, trials: int, progress: bool | None
    ) -> None:
        self.problem = problem
        self.trials = checks.integer("trials", trials, 0, MAX_TRIALS)
        self.window = default_window(problem) if window is None else as_window("window", window)
        _require_targets_inside(self.window, problem)
        self.progress = progress

    @cached_property
    def equal_power(self) -> Assessment:
        """What the link achieves if each element sends its own stream."""
        return self._with_rival(self._baselines[0])

    def assess(self, precoder: Array) -> Assessment:
        """Return what `precoder` achieves, without simulating it."""
        return self._with_rival(self._figures(DESIGNED, precoder))

    def _with_rival(self, figures: _Figures) -> Assessment:
        return Assessment(figures, worst_rival(self.problem, figures.link, figures.bound, self.window))

    def design(self, chosen: Assessment, wanted_db: Array, note: str | None = None) -> PrecoderDesign:
        """Return the design of the `chosen` precoder for the SINRs `wanted_db`, with any `note` on it."""
        problem = self.problem
        link, bound, gain_db, rows = chosen.figures
        assert link.precoder is not None and link.tx_array is not None
        rival_note = None if chosen.rival is None else chosen.rival.note()
        notes = [rival_note, note, *self._caveats(bound, gain_db, wanted_db)]
        if self.trials:
            rows, study_notes = self._simulated(link, rows)
            if rival_note is None:
                notes += study_notes
        rows = [*rows, *(row for baseline in self._baselines for row in baseline.rows)]
        fault = problem.users.zero_forcing_fault(wanted_db)
        if fault is None:
            steering = problem.steering(problem.draw.places).reshape(-1, len(link.precoder))
            name = ZERO_FORCING if len(wanted_db) else TARGET_BEAMS
            rows += self._figures(name, problem.users.zero_forcing(wanted_db, steering)).rows
        else:
            notes.append(f"Zero forcing {fault}.")

        lowest_db = float(wanted_db.min()) if len(wanted_db) else None
        return PrecoderDesign(
            precoder=link.precoder,
            link=link,
            bound=bound,
            sinr_db=problem.users.sinr_db(link.precoder),
            gain_db=gain_db,
            snr_db=problem.snr_db,
            users=problem.users.channels,
            user_snr_db=problem.users.snr_db,
            min_sinr_db=wanted_db,
            min_gain_db=problem.min_gain_db,
            positions=link.tx_array.positions_3d,
            draws=len(problem.fresh.gains),
            rows=tuple(attrs.evolve(row, min_sinr_db=lowest_db) for row in rows),
            notes=tuple(note for note in notes if note),
            places=problem.fresh.places,
        )

    @cached_property
    def _baselines(self) -> list[_Figures]:
        """The figures of the precoders that do not depend on the SINRs, with equal power first."""
        baselines = [self._figures(EQUAL_POWER, None)]
        if self.problem.link.precoder is not None:
            baselines.append(self._figures(OWN_PRECODER, self.problem.link.precoder))
        return baselines

    def _figures(self, name: str, precoder: Array | None) -> _Figures:
        """Return what a `precoder` achieves in the fresh scenes. None is equal power, for no user."""
        problem = self.problem
        link = attrs.evolve(problem.link, precoder=precoder)
        bound = self._bound(link)
        gain_db = np.zeros(problem.order.count)
        sinr_db = None
        if link.precoder is not None:
            weights = link.precoder.reshape(len(link.precoder), -1)
            gains = len(weights) * energy(problem.steering(problem.fresh.places) @ weights)
            with np.errstate(divide="ignore"):
                gain_db = 10 * np.log10(gains.min(axis=0))
            if len(problem.users):
                sinr_db = float(problem.users.sinr_db(weights).min())

        stds = np.sqrt(_variances(bound).mean(axis=0))
        units = list(problem.order.units.items())
        rows = []
        for index in np.flatnonzero(problem.parameter_weights):
            target, column = divmod(int(index), len(units))
            row = PrecoderRow(
                link=link.label,
                min_sinr_db=None,
                precoder=name,
                target=target,
                parameter=units[column][0],
                unit=units[column][1],
                weight=float(problem.parameter_weights[index]),
                crb=float(stds[index]),
                sinr_db=sinr_db,
                gain_db=float(gain_db[target]),
            )
            rows.append(row)
        return _Figures(link, bound, gain_db, rows)

    def _bound(self, link: Link) -> CramerRaoBound:
        """Return the link's CRB: that of `crb` for fixed targets, or one for each fresh scene."""
        problem = self.problem
        with warnings.catch_warnings(action="ignore", category=UnidentifiableWarning):  # the notes say so
            if problem.sampler.random:
                information = drawn_information(
                    link, problem.source, problem.fresh, problem.snr_db, problem.seed
                )
                return bound_from(information, problem.known, link)
            over_reference = abs(problem.draw.gains[0, 0]) / problem.draw.reference[0]
            return crb(
                link,
                problem.sampler.targets,  # type: ignore[arg-type]
                snr_db=problem.snr_db + 20 * np.log10(over_reference),
                symbols=problem.source,
                known=problem.known,
                seed=problem.seed,
            )

    def _caveats(self, bound: CramerRaoBound, gain_db: Array, wanted_db: Array) -> list[str]:
        """List what else limits the figures of a design."""
        problem = self.problem
        notes = []
        variances = _variances(bound)
        is_lost = np.isinf(variances).any(axis=0)
        if is_lost.any():
            names = ", ".join(np.array(bound.parameters)[is_lost])
            notes.append(f"With this precoder, {names} cannot be identified.")
        if "distance" in problem.model.names:
            stds = np.reshape(bound.distance_std, problem.fresh.gains.shape)
            if np.any(stds > problem.fresh.places[..., problem.model.names.index("distance")]):
                notes.append("A target is in the far field, so the bound on its distance is not attained.")
        if dominated_by_few(variances[:, problem.parameter_weights > 0]):
            notes.append("A few draws dominate the mean CRB, so it is rough, and may be infinite.")
        if problem.min_gain_db is not None and gain_db.min() < problem.min_gain_db - 0.01:
            notes.append(
                f"A fresh draw gets only {gain_db.min():.2f} dB over equal power, outside the directions in "
                "which the floor was imposed."
            )
        # At end-fire, squint turns the elements' phases by this much in the mean square over a flat band.
        leak = (2 * np.pi * transmit_squint(problem.model) / 12) ** 2
        if len(wanted_db) and leak * 10 ** (wanted_db.max() / 10) > _HARMLESS_LEAK:
            notes.append(
                "The SINRs are those of channels that are flat over the band. For users in line of sight, "
                f"beam squint fills the nulls up to {10 * np.log10(leak):.0f} dB."
            )
        return notes

    def _simulated(self, link: Link, rows: list[PrecoderRow]) -> tuple[list[PrecoderRow], list[str]]:
        """Return `rows` with ML's errors on `link`, and notes if ML failed or missed the bound."""
        problem = self.problem
        study = MonteCarlo(
            links={DESIGNED: link},
            estimators={"ML": MaximumLikelihood(self.window, n_targets=problem.order.count)},
            targets=problem.sampler.targets,
            snr_db=problem.snr_db,
            trials=self.trials,
            seed=problem.seed,
            symbols=problem.source,
            snr_reference=problem.sampler.snr_reference,
        )
        with warnings.catch_warnings(action="ignore", category=StudyWarning):  # the notes hold them
            results = study.run(progress=self.progress)
        simulated = []
        for row in rows:
            (result,) = results.select(target=row.target, parameter=row.parameter).rows
            errors = {name: getattr(result, name) for name in ("trials", "rmse", "rmse_low", "rmse_high")}
            simulated.append(attrs.evolve(row, **errors))
        if weighted(simulated, "rmse_low") > _WORST_RATIO * weighted(simulated):
            advice = "Raise snr_db or min_gain_db, or search a narrower window."
            return simulated, [f"ML does not attain this bound. {advice}", *results.notes]
        return simulated, list(results.notes) if results.column("failures").any() else []


def _require_targets_inside(window: SearchWindow, problem: PrecodingProblem) -> None:
    """Refuse a window that does not fit the link, or in which ML could not find a target."""
    problem.model.units.region(window)
    places = problem.fresh.places.reshape(-1, len(problem.model.names))
    for coordinate, values in zip(problem.model.coordinates, places.T, strict=True):
        limits = getattr(window, coordinate.name)
        low, high = coordinate.working(np.array(limits)) + _ON_EDGE * coordinate.cell * np.array([-1, 1])
        outside = values[(coordinate.working(values) < low) | (coordinate.working(values) > high)]
        if len(outside):
            raise ValueError(
                f"window has {coordinate.name}=({limits[0]:g}, {limits[1]:g}), but a target is at "
                f"{outside[0]:g} {coordinate.unit}, where the radar would not find it; widen the window."
            )


def _variances(bound: CramerRaoBound) -> Array:
    """Return the bound on each parameter's variance in SI, shaped (scenes, parameters)."""
    return np.einsum("...ii->...i", bound.covariance).reshape(-1, len(bound.parameters))


def default_window(problem: PrecodingProblem) -> SearchWindow:
    """Return a window around the targets that holds a whole sector, and fixes what is known and shared."""
    places = problem.fresh.places.reshape(-1, len(problem.model.names))
    sides = {}
    for coordinate, values in zip(problem.model.coordinates, places.T, strict=True):
        ends = np.array([values.min(), values.max()])
        if coordinate.name not in problem.known or ends[0] < ends[1]:
            widened = coordinate.working(ends) + _MARGIN_CELLS * coordinate.cell * np.array([-1, 1])
            if any(coordinate.name in direction for direction in DIRECTIONS):
                # The two end-fire directions look alike, so the window reaches at most half way to them.
                halfway = (ends + np.array([-np.pi, np.pi]) / 2) / 2
                low, high = np.clip(coordinate.si(widened), *halfway)
                ends = np.array([min(low, -_SECTOR), max(high, _SECTOR)])
            else:
                ends = coordinate.si(np.clip(widened, *coordinate.limits))
        sides[coordinate.name] = (float(ends[0]), float(ends[1]))
    return SearchWindow(**sides)
