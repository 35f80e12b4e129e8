"""The few transmit directions that hold the optimum, and the cost as a function of the covariance there.

Power outside the span of the users' channels, the targets' steering vectors and their derivatives reaches
nobody, so the optimum has none. A random scene spans every direction, but nearly all of its energy lies in
about as many as it is beams wide, and the others are left out.
"""

from typing import NamedTuple, Self

import numpy as np

from bounds._core import CovarianceInformation
from scenarios._precoding.problem import PrecodingProblem
from waveforms._core import Array, checks, power

# The share of the targets' energy that may be left out. Fixed targets lose only rounding error.
_LOST_IF_FIXED = 1e-12
_LOST_IF_RANDOM = 1e-5
_FLOOR_SAMPLES = 256  # of the directions in which the floor holds, these many help to choose the subspace
# The solver's time grows as the sixth power of a matrix's side. At these limits it is about a minute.
MAX_DIMENSION = 32
_MAX_USER_WORK = 17 * 16**6 * 4
_SINGULAR = 1e-11  # a smaller eigenvalue of the information, over its largest, is rounding error


class SceneCost(NamedTuple):
    """The weighted sum of the CRBs in one scene, tr(Cᵀ·F⁻¹·C), with the information F = tr(`forms`·R).

    The parameters are whitened, so that F = I if all directions of the subspace get the same power.

    Attributes
    ----------
    forms : ndarray, shape (parameters, parameters, n, n)
        One Hermitian matrix for each entry of F.
    columns : ndarray, shape (parameters, weighted parameters)
        The matrix C.
    """

    forms: Array
    columns: Array

    def at(self, covariance: Array) -> float:
        """Return the cost with the `covariance` R, shaped (n, n)."""
        information = np.einsum("pqab,ba->pq", self.forms, covariance).real
        return float(np.trace(self.columns.T @ np.linalg.pinv(information, hermitian=True) @ self.columns))


class Subspace(NamedTuple):
    """A problem on the orthonormal `basis` (elements, n), whose first `n_heard` columns the users hear.

    Attributes
    ----------
    channels : ndarray, shape (users, n_heard)
        The users' channels of norm 1.
    floor_rows : ndarray, shape (count, n)
        Rows a, for each of which a·R·aᴴ is the gain over equal power in one direction of the targets.
    costs : list of SceneCost
        The cost in each scene. They add up to 1 for R = I/n.
    """

    basis: Array
    n_heard: int
    channels: Array
    floor_rows: Array
    costs: list[SceneCost]

    @classmethod
    def of(cls, problem: PrecodingProblem) -> Self:
        """Return the subspace of `problem`, and refuse one that is too large to solve."""
        heard = problem.users.span()
        what = "The users' count × their rank⁶"
        checks.size_limit(
            what, len(problem.users) * heard.shape[1] ** 6, _MAX_USER_WORK, "serve at most 19 users"
        )
        information = CovarianceInformation(problem.link, problem.source, problem.draw, problem.seed)
        steering = problem.steering(problem.floor_places())
        rows = np.vstack([information.directions(), steering[:: max(len(steering) // _FLOOR_SAMPLES, 1)]])
        lost_share = _LOST_IF_RANDOM if problem.sampler.random else _LOST_IF_FIXED
        basis = np.hstack([heard, _further_directions(rows, heard, lost_share)])
        checks.size_limit(
            "The number of transmit directions that the users and the targets span",
            basis.shape[1],
            MAX_DIMENSION,
            "use a narrower scene, fewer users or targets, or a smaller transmit array",
        )
        return cls(
            basis=basis,
            n_heard=heard.shape[1],
            channels=problem.users.unit_channels @ heard,
            floor_rows=np.sqrt(len(basis)) * steering @ basis,
            costs=_costs(problem, information.forms(basis), information.scales),
        )

    def cost(self, covariance: Array) -> float:
        """Return the cost of a `covariance` (n, n), summed over the scenes."""
        return sum(scene.at(covariance) for scene in self.costs)

    def gains(self, covariance: Array) -> Array:
        """Return the gain over equal power in each direction of `floor_rows`."""
        return ((self.floor_rows @ covariance) * self.floor_rows.conj()).sum(axis=1).real


def _further_directions(rows: Array, heard: Array, lost_share: float) -> Array:
    """Return the fewest columns, orthogonal to `heard`, that leave out at most `lost_share` of `rows`."""
    unheard = rows - rows @ heard @ heard.conj().T
    _, values, vectors = np.linalg.svd(unheard, full_matrices=False)
    energy_from_here_on = np.cumsum(values[::-1] ** 2)[::-1]
    return vectors[energy_from_here_on > lost_share * power(rows).sum()].conj().T


def _costs(problem: PrecodingProblem, forms: Array, scales: Array) -> list[SceneCost]:
    """Whiten the `forms` of each scene, and refuse a weighted parameter that no precoder could identify."""
    unknown = np.flatnonzero(~problem.order.mask("known", problem.known))
    weights = problem.parameter_weights[unknown]
    weighted = np.flatnonzero(weights)
    costs = []
    for scene_forms, scene_scales in zip(
        forms[:, unknown[:, None], unknown], scales[:, unknown], strict=True
    ):
        information = np.einsum("pqaa->pq", scene_forms).real / scene_forms.shape[-1]
        values, vectors = np.linalg.eigh(information)
        is_null = values <= _SINGULAR * values[-1]
        is_lost = (power(vectors[:, is_null]).sum(axis=1) > 1e-6) | np.isinf(scene_scales)
        if is_lost[weighted].any():
            names = np.array(problem.order.names)[unknown][is_lost & (weights > 0)]
            raise ValueError(
                f"{', '.join(names)} cannot be identified with any precoder on {problem.link.label} channel; "
                "keep the targets apart and off end-fire, or leave that coordinate out of weights."
            )
        whitener = (vectors[:, ~is_null] / np.sqrt(values[~is_null])).T
        whitened = np.einsum("ip,pqab,jq->ijab", whitener, scene_forms, whitener, optimize=True)
        columns = whitener[:, weighted] * scene_scales[weighted] * np.sqrt(weights[weighted])
        costs.append(SceneCost(whitened, columns))
    total = sum(power(scene.columns).sum() for scene in costs)
    return [scene._replace(columns=scene.columns / np.sqrt(total)) for scene in costs]
