"""From the program to a precoder that is checked, or to an error that says what is within reach."""

from collections.abc import Callable
from math import floor

import numpy as np

from scenarios._precoding.problem import LOWEST_FLOOR_DB, PrecodingProblem
from scenarios._precoding.program import (
    Demands,
    Solution,
    highest_floor,
    least_cost,
    most_surplus,
    require_cvxpy,
    streams_of,
    with_fewest_streams,
)
from scenarios._precoding.subspace import Subspace
from scenarios._precoding.users import MAX_DB
from waveforms._core import Array, checks, tracked

# Each attempt asks for a little more than the request, so that the solver's error cannot undo it: a share of
# the power for each user, and a share of the floor. The last has room for a floor that can only just be met.
_MARGINS = ((1e-7, 1e-6), (1e-6, 1e-5), (1e-5, -1e-6))
_FLOOR_ERROR = 1e-5  # the share of the floor by which a gain may fall short
_SCENE_MARGIN = 2e-3  # 0.01 dB, by which a scene's gain may sag between the directions that are imposed
_FLOORS_PER_ROUND = 64
_MAX_ROUNDS = 8
_COST_ERROR = 1e-3  # the share by which the precoder's cost may exceed the program's optimum
_REACH_ERROR_DB = 0.002


class OutOfReachError(ValueError):
    """No precoder meets the SINRs."""


class UnsolvedError(RuntimeError):
    """The solver gave no accurate solution."""


class PrecoderSearch:
    """Finds the precoders of one `problem`, for any SINRs."""

    def __init__(self, problem: PrecodingProblem) -> None:
        require_cvxpy()
        self.problem = problem
        self.subspace = Subspace.of(problem)
        floor_db = LOWEST_FLOOR_DB if problem.min_gain_db is None else problem.min_gain_db
        self._floor = 10 ** (floor_db / 10)
        # A scene has thousands of directions. The floor is imposed in a few, and then in any where it fails.
        self._imposed = _evenly(np.arange(len(self.subspace.floor_rows)))
        self._reach_db: float | None = None

    def precoder(self, wanted_db: Array) -> Array:
        """Return the best precoder (elements, streams) that gives the users the SINRs `wanted_db`."""
        for attempt, margins in enumerate(_MARGINS):
            precoder = self._attempt(wanted_db, *margins)
            if precoder is not None:
                return precoder
            if not attempt:
                self._require_feasible(wanted_db)
        advice = (
            "The request may be at the edge of what can be met; lower min_sinr_db or min_gain_db a little."
        )
        if self.problem.min_gain_db is None:
            advice = "Without a floor, the least CRB may lie in a null on a target; pass min_gain_db=0."
        raise UnsolvedError(f"The solver did not reach an accurate solution, so there is no design. {advice}")

    def spread_precoder(self, wanted_db: Array, share: float) -> Array | None:
        """Return the best precoder that spreads a `share` of its power evenly where no user hears it.

        The result is None if there is no such direction, or if the rest cannot meet the demands.
        """
        heard = self.problem.users.span()
        n_elements, n_heard = heard.shape
        if n_heard == n_elements:
            return None
        unheard = np.eye(n_elements) - heard @ heard.conj().T
        spread = unheard * np.sqrt(share / (n_elements - n_heard))
        for margins in _MARGINS:
            precoder = self._attempt(wanted_db, *margins, power=1 - share)
            if precoder is not None:
                return with_fewest_streams(np.hstack([precoder, spread]), len(wanted_db))
        return None

    def _attempt(
        self, wanted_db: Array, margin: float, floor_margin: float, power: float = 1.0
    ) -> Array | None:
        """Return the best precoder of this `power`, or None unless it is found and passes every check."""
        solution = self._solve(least_cost, wanted_db, margin, floor_margin, power)
        if solution is None:
            return None
        weights = np.sqrt(power) * streams_of(solution, self.subspace.channels)
        return self.subspace.basis @ weights if self._is_sound(weights, solution, wanted_db) else None

    def reach_db(self) -> float:
        """Return the highest SINR that all users can get at once under the floor, rounded down to 0.01 dB."""
        if self._reach_db is None:
            from scipy.optimize import brentq  # slow to import, and most designs need none

            self._require_floor()
            noise = self.problem.users.noise
            alone_db = min(-10 * np.log10(noise.max()) + 0.01, MAX_DB)

            def surplus(sinr_db: float) -> float:
                return self._surplus(np.full(len(noise), sinr_db)) - 2 * _MARGINS[0][0]

            if surplus(alone_db) >= 0:
                highest = alone_db
            elif alone_db < -MAX_DB or surplus(-MAX_DB) < 0:
                raise OutOfReachError(
                    f"No common SINR above {-MAX_DB:g} dB is within reach; raise user_snr_db, or lower "
                    "min_gain_db."
                )
            else:
                highest = brentq(surplus, -MAX_DB, alone_db, xtol=_REACH_ERROR_DB) - 2 * _REACH_ERROR_DB
            self._reach_db = floor(100 * highest) / 100
        return self._reach_db

    def _solve(
        self,
        program: Callable[[Subspace, Demands], Solution | None],
        wanted_db: Array,
        margin: float = 0.0,
        floor_margin: float = 0.0,
        power: float = 1.0,
    ) -> Solution | None:
        """Solve `program`, and again with the floor in more directions for as long as it fails in any."""
        rows = self.subspace.floor_rows
        if len(rows) > _FLOORS_PER_ROUND and floor_margin >= 0:
            floor_margin = _SCENE_MARGIN
        imposed_floor = self._floor * (1 + floor_margin)
        if floor_margin >= 0:
            # An error in the power changes a gain by up to the number of elements times as much.
            imposed_floor += 2 * margin * len(self.subspace.basis)
        sinr = 10 ** (wanted_db / 10)
        for _ in tracked(range(_MAX_ROUNDS), "precoder"):
            demands = Demands(
                sinr, self.problem.users.noise, imposed_floor, rows[self._imposed], margin, power
            )
            solution = program(self.subspace, demands)
            if solution is None:
                return None
            gains = self.subspace.gains(solution.covariance)
            needed = min(self._floor, gains[self._imposed].min()) * (1 - _FLOOR_ERROR / 2)
            failing = np.setdiff1d(np.flatnonzero(gains < needed), self._imposed)
            if not len(failing):
                return solution
            self._imposed = np.union1d(self._imposed, [*_evenly(failing), gains.argmin()])
        return None

    def _is_sound(self, weights: Array, solution: Solution, wanted_db: Array) -> bool:
        """Return whether the `weights` themselves meet every demand, at the program's optimal cost."""
        covariance = weights @ weights.conj().T
        serves_users = np.all(self.problem.users.sinr_db(self.subspace.basis @ weights) >= wanted_db)
        lights_targets = self.subspace.gains(covariance).min() >= self._floor * (1 - _FLOOR_ERROR)
        is_optimal = abs(self.subspace.cost(covariance) / solution.value - 1) <= _COST_ERROR
        return bool(serves_users and lights_targets and is_optimal)

    def _surplus(self, wanted_db: Array) -> float:
        """Return the most by which every user's signal can exceed what the SINRs need, as a share of 1."""
        for _, floor_margin in _MARGINS:
            solution = self._solve(most_surplus, wanted_db, floor_margin=floor_margin)
            if solution is not None:
                return solution.value
        raise UnsolvedError(
            "The solver could not tell whether the SINRs can be met; lower min_sinr_db or min_gain_db."
        )

    def _require_floor(self) -> None:
        """Refuse a floor that no precoder reaches, even with no users. Equal power reaches 0 dB."""
        if self._floor <= 1:
            return
        solution = self._solve(highest_floor, np.empty(0))
        if solution is not None and solution.value < self._floor * (1 - _FLOOR_ERROR):
            highest_db = 10 * np.log10(self.subspace.gains(solution.covariance).min())
            raise ValueError(
                f"min_gain_db={self.problem.min_gain_db:g} cannot be met in every direction of the targets; "
                f"pass at most {floor(100 * highest_db) / 100:.2f} dB, and less if there are users."
            )

    def _require_feasible(self, wanted_db: Array) -> None:
        """Refuse a floor or SINRs that are out of reach."""
        self._require_floor()
        if not len(wanted_db):
            return
        exceeds_one_beam = np.any(10 ** (wanted_db / 10) * self.problem.users.noise > 1)
        if not exceeds_one_beam and self._surplus(wanted_db) >= _MARGINS[0][0]:
            return
        shown = f"{wanted_db[0]:g}" if not np.ptp(wanted_db) else checks.show(wanted_db.tolist())
        floor_db = self.problem.min_gain_db
        with_floor = "" if floor_db is None else f" with min_gain_db={floor_db:g}"
        raise OutOfReachError(
            f"min_sinr_db={shown} cannot be met: the highest common SINR within reach{with_floor} is "
            f"{self.reach_db():.2f} dB. Ask for that or less, raise user_snr_db, or serve fewer users."
        )


def _evenly(indices: Array) -> Array:
    """Return at most `_FLOORS_PER_ROUND` of the `indices`, evenly spread, with the first and the last."""
    count = min(len(indices), _FLOORS_PER_ROUND)
    return indices[np.linspace(0, len(indices) - 1, count).round().astype(int)]
