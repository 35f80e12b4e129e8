"""The semidefinite program on a subspace, and the precoder that its solution stands for.

The transmit covariance R is the sum of one part R_k for each user and one for sensing alone. The program is

    minimise Σ tr(Cᵀ·F(R)⁻¹·C)
    subject to   tr R ≤ 1,   a·R·aᴴ ≥ floor,   signal_k ≥ γ_k·(interference_k + σ²)

as in Liu et al., 2022. The users hear only a corner of R, so only that corner is split into parts.
"""

import warnings
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from scenarios._precoding.subspace import Subspace
from waveforms._core import Array

_NEGLIGIBLE_POWER = 1e-7  # a sensing stream with a smaller share of the power is the solver's error
_TOLERANCE = 1e-7  # of the solver's duality gap and residuals, in a program whose terms are of order 1
# Clarabel's settings, tried in turn. With its default regularisation of 1e-8 it broke down in a fifth of some
# random designs. With its own scaling of our scaled program, it broke down at once in 27 directions.
_SETTINGS: tuple[dict[str, float], ...] = (
    {"static_regularization_constant": 1e-7, "equilibrate_enable": False},
    {"static_regularization_constant": 1e-6},
    {"static_regularization_constant": 1e-5, "dynamic_regularization_enable": False},
)


class Demands(NamedTuple):
    """Each user's least `sinr` and their `noise` power, and the least gain `floor`, all as power ratios.

    The floor is imposed in the directions `floor_rows` (count, n). Each user's signal must exceed what the
    SINR needs by `margin`. The program may spend `power`.
    """

    sinr: Array
    noise: Array
    floor: float
    floor_rows: Array
    margin: float = 0.0
    power: float = 1.0


class Solution(NamedTuple):
    """The optimal `value`, the `covariance` (n, n), and its `parts` (users + 1, n_heard, n_heard)."""

    value: float
    covariance: Array
    parts: Array


def require_cvxpy() -> ModuleType:
    """Import CVXPY, or say how to install it."""
    try:
        import cvxpy
    except ImportError:
        raise ImportError(
            "Designing a precoder needs the extra 'precoding', which brings CVXPY and Clarabel; install it "
            "in a clone with: pip install '.[precoding]', or anywhere with: pip install cvxpy clarabel"
        ) from None
    return cvxpy


def least_cost(subspace: Subspace, demands: Demands) -> Solution | None:
    """Return the covariance of least cost that meets the `demands`, or None if the solver finds none."""
    cp = require_cvxpy()
    program = _Program(subspace, demands)
    constraints = [program.gains() >= demands.floor]
    if len(demands.sinr):
        constraints.append(program.surplus() >= demands.margin)
    cost = 0
    for forms, columns in subspace.costs:
        n_parameters, n_weighted = columns.shape
        entries = _trace_rows(forms).reshape(n_parameters**2, -1) @ program.entries
        information = cp.reshape(entries, (n_parameters, n_parameters), order="C")
        # By the Schur complement, this matrix is positive semidefinite just if bound ⪰ Cᵀ·F⁻¹·C.
        scale = np.linalg.norm(columns)
        bound = cp.Variable((n_weighted, n_weighted), symmetric=True)
        constraints.append(cp.bmat([[information, columns / scale], [columns.T / scale, bound]]) >> 0)
        cost += scale**2 * cp.trace(bound)
    return program.solve(cp.Minimize(cost), constraints)


def most_surplus(subspace: Subspace, demands: Demands) -> Solution | None:
    """Maximise the least surplus of any user's signal over what the SINR needs, which may be negative."""
    cp = require_cvxpy()
    program = _Program(subspace, demands)
    least = cp.Variable()
    constraints = [program.surplus() >= least, program.gains() >= demands.floor]
    return program.solve(cp.Maximize(least), constraints)


def highest_floor(subspace: Subspace, demands: Demands) -> Solution | None:
    """Maximise the least gain in the floor's directions, with no regard to the users."""
    cp = require_cvxpy()
    program = _Program(subspace, demands._replace(sinr=np.empty(0)))
    least = cp.Variable()
    return program.solve(cp.Maximize(least), [program.gains() >= least])


class _Program:
    """The variables and the constraints that all the programs share.

    A Hermitian matrix X enters as the real vector of Re X + Im X, which holds all of it, since one part is
    symmetric and the other antisymmetric. Then tr(A·X) is a dot product, with `_trace_rows` of A.
    """

    def __init__(self, subspace: Subspace, demands: Demands) -> None:
        self._cp = cp = require_cvxpy()
        self._channels = subspace.channels
        self._demands = demands
        size = subspace.basis.shape[1]
        n_heard = subspace.n_heard
        # As a variable of its own, the vector keeps the many rows that use it short.
        self.entries = cp.Variable(size**2)
        self._constraints = [
            self.entries == self._semidefinite(size),
            np.eye(size).ravel() @ self.entries <= demands.power,
        ]
        self._shapings: list[Array] = []
        self._parts: list[Any] = []
        if len(demands.sinr):
            self._shapings = _shapings(subspace.channels, demands.sinr)
            self._parts = [self._semidefinite(n_heard) for _ in self._shapings]
            total = sum(
                _congruence(shaping) @ part for shaping, part in zip(self._shapings, self._parts, strict=True)
            )
            corner = np.arange(size**2).reshape(size, size)[:n_heard, :n_heard].ravel()
            self._constraints.append(self.entries[corner] == total)

    def _semidefinite(self, size: int) -> Any:
        """Return the vector of a new Hermitian positive semidefinite matrix, made from a real one."""
        real = self._cp.Variable((2 * size, 2 * size), PSD=True)
        first = slice(size)
        second = slice(size, None)
        real_part = real[first, first] + real[second, second]
        imaginary_part = real[second, first] - real[first, second]
        return self._cp.vec(real_part + imaginary_part, order="C")

    def gains(self) -> Any:
        """Return the gain in each of the floor's directions."""
        return _power_rows(self._demands.floor_rows) @ self.entries

    def surplus(self) -> Any:
        """Return each user's signal, less its SINR times its interference and noise."""
        sinr = self._demands.sinr
        surplus = -sinr * self._demands.noise
        for owner, (shaping, part) in enumerate(zip(self._shapings, self._parts, strict=True)):
            factors = np.where(np.arange(len(sinr)) == owner, 1, -sinr)
            surplus = surplus + (factors[:, None] * _power_rows(self._channels @ shaping)) @ part
        return surplus

    def solve(self, objective: Any, constraints: list[Any]) -> Solution | None:
        """Return the solution, or None unless the solver reached its full accuracy."""
        problem = self._cp.Problem(objective, self._constraints + constraints)
        if not self._is_solved(problem):
            return None
        parts = [
            shaping @ _hermitian(part.value) @ shaping.conj().T
            for shaping, part in zip(self._shapings, self._parts, strict=True)
        ]
        return Solution(float(problem.value), _hermitian(self.entries.value), np.array(parts))

    def _is_solved(self, problem: Any) -> bool:
        """Try each of the `_SETTINGS`, until one finds the optimum or proves that there is none."""
        cp = self._cp
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), _TOLERANCE)
        for settings in _SETTINGS:
            with warnings.catch_warnings(), suppress(cp.SolverError):
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so too
                problem.solve(solver=cp.CLARABEL, warm_start=False, max_threads=1, **tolerances, **settings)
            if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
                break
        return bool(problem.status == cp.OPTIMAL)


def _shapings(channels: Array, sinr: Array) -> list[Array]:
    """Return a matrix T for each user's part of the covariance, and one for the sensing part.

    A part is T·X·Tᴴ. T shrinks what other users hear by their SINRs, so that every entry of X that matters is
    of order 1, and the solver resolves the interference however high the SINRs are.
    """
    shapings = []
    for owner in range(len(channels) + 1):
        others = np.arange(len(channels)) != owner
        heard = (channels[others].conj().T * sinr[others]) @ channels[others]
        values, vectors = np.linalg.eigh(heard)
        shapings.append(vectors / np.sqrt(1 + np.maximum(values, 0)))
    return shapings


def _trace_rows(matrices: Array) -> Array:
    """Return the real rows (..., n²) that give tr(A·X) for Hermitian `matrices` A, shaped (..., n, n)."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)


def _power_rows(rows: Array) -> Array:
    """Return the real rows (count, n²) that give a·X·aᴴ for each of the `rows` a, shaped (count, n)."""
    return _trace_rows(rows.conj()[:, :, None] * rows[:, None, :])


def _hermitian(vectors: Array) -> Array:
    """Return the Hermitian matrices (..., n, n) that real `vectors` (..., n²) hold."""
    size = round(np.sqrt(vectors.shape[-1]))
    summed = vectors.reshape(*vectors.shape[:-1], size, size)
    transposed = summed.swapaxes(-1, -2)
    return (summed + transposed) / 2 + 1j * (summed - transposed) / 2


def _congruence(shaping: Array) -> Array:
    """Return the real matrix that takes the vector of X to that of T·X·Tᴴ, for T = `shaping`."""
    unit_matrices = _hermitian(np.eye(shaping.size))
    return _trace_rows(shaping @ unit_matrices @ shaping.conj().T).T


def streams_of(solution: Solution, channels: Array) -> Array:
    """Return weights (n, streams) of norm 1 with the solution's covariance and SINRs, the users' first.

    User k gets the beam R_k·h_kᴴ/√(h_k·R_k·h_kᴴ), which carries all that they hear of R_k. What is left of
    the covariance goes into as few sensing streams as hold it.
    """
    n_users, n_heard = channels.shape
    weights = _root(solution.covariance)
    if n_users:
        heard = []
        left_over = [_root(solution.parts[-1])]
        for part, channel in zip(solution.parts, channels, strict=False):
            root = _root(part)
            # Turn the columns of the root so that the user hears the first alone.
            turn = np.linalg.svd((channel @ root)[None])[2].conj().T
            heard.append(root @ turn[:, :1])
            left_over.append(root @ turn[:, 1:])
        corner = np.hstack([*heard, *left_over, np.zeros((n_heard, len(weights)))])
        # Any two roots of the users' corner differ by a rotation, which extends the beams to all directions.
        left, _, right = np.linalg.svd(weights[:n_heard].conj().T @ corner, full_matrices=False)
        weights = weights @ left @ right
        weights[:n_heard] = corner
    return with_fewest_streams(weights, n_users)


def with_fewest_streams(weights: Array, n_users: int) -> Array:
    """Return `weights` with norm 1, and with as few sensing streams after the users' as hold their power."""
    directions, amplitudes, _ = np.linalg.svd(weights[:, n_users:], full_matrices=False)
    sensing = (directions * amplitudes)[:, amplitudes**2 > _NEGLIGIBLE_POWER]
    weights = np.hstack([weights[:, :n_users], sensing])
    return weights / np.linalg.norm(weights)


def _root(matrix: Array) -> Array:
    """Return a square L for which L·Lᴴ is the Hermitian `matrix`, without its negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))
