"""The precoder that senses best while it gives its users their SINRs."""

from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike

from scenarios._precoding.choice import best_design
from scenarios._precoding.design import PrecoderDesign
from scenarios._precoding.problem import PrecodingProblem
from scenarios._precoding.reporting import PrecoderJudge
from scenarios._precoding.search import PrecoderSearch
from scenarios._study.workers import one_thread
from waveforms import Link, SymbolSource
from waveforms._core import SceneLike, SearchWindow, showing


def design_precoder(
    link: Link,
    targets: SceneLike,
    *,
    snr_db: float,
    users: ArrayLike | None = None,
    user_snr_db: ArrayLike | None = None,
    min_sinr_db: ArrayLike | None = None,
    weights: Mapping[str, float] | None = None,
    known: str | Iterable[str] = (),
    min_gain_db: float | None = 0.0,
    symbols: SymbolSource | None = None,
    snr_reference: float | None = None,
    window: SearchWindow | None = None,
    trials: int = 0,
    seed: int = 0,
    progress: bool | None = None,
) -> PrecoderDesign:
    """Design the precoder of unit power with the least weighted sum of CRBs at the users' SINRs.

    User k receives h_k·W·x plus noise. Stream k is theirs, and every other stream interferes, those for
    sensing alone included. The radar knows all the symbols. The Fisher information is then linear in W·Wᴴ,
    and the design is the global optimum of a semidefinite program (Liu et al., 2022). It needs the extra
    `precoding`.

    Parameters
    ----------
    link : Link
        A link with a transmit array, and with no clutter or impairments. Any precoder that it has is
        replaced, and the verdict compares the two.
    targets : Target, sequence of Target, or Scene
        What is sensed. For a random scene the design is for the mean CRB, and is judged on fresh draws.
    snr_db : float
        The first target's SNR per sample and receive element with equal power, as for `crb`. A beam's gain
        comes on top.
    users : array_like, shape (users, transmit elements), optional
        The users' channels h_k, as rows that are not conjugated. ``link.tx_array.steering(angles)`` gives
        those of users in line of sight. They are flat over the band. By default there are no users.
    user_snr_db : float or array_like, optional
        The SNR of a channel of gain 1 with all the power: one number, or one for each user.
    min_sinr_db : float or array_like, optional
        The least SINR: one number, or one for each user. For a curve over SINRs, use `precoder_curve`.
    weights : dict of float, optional
        The weight of each coordinate's CRB in SI units, by name. A name means all targets, and "angle[1]"
        means one. By default each angle that the link measures has the weight 1.
    known : str or sequence of str
        The targets' coordinates that need no estimating.
    min_gain_db : float or None, default 0
        The least power on each target at the carrier, over that with equal power. None lowers this floor to
        −60 dB. The optimum may then put a null on a target, where no estimator attains the bound.
    symbols : SymbolSource, optional
        What each stream sends, independently of the others and with zero mean. By default it is the
        waveform's own source.
    snr_reference : float, optional
        The gain to which `snr_db` refers, as for `MonteCarlo`.
    window : SearchWindow, optional
        Where the radar will search. By default it is ±60° in each angle, and two cells around the targets
        otherwise. If maximum likelihood would take a sidelobe there for a target, a small share of the power
        is spread over all directions to prevent that, and a note gives its cost.
    trials : int, default 0
        The trials of maximum likelihood in that window, to confirm the bound.
    seed, progress : optional
        As for `MonteCarlo`.

    Returns
    -------
    PrecoderDesign
        The precoder and its link, with the SINRs and the bound recomputed from it.

    Raises
    ------
    ValueError
        If the SINRs cannot be met. The message names the highest common SINR within reach.
    RuntimeError
        If the solver does not reach an accurate solution.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel, LinearArray, Target
    >>> ofdm = OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4)
    >>> link = Link(ofdm, CyclicChannel(), tx_array=LinearArray(16), rx_array=LinearArray(20))
    >>> users = link.tx_array.steering([-0.7, -0.2, 0.45])
    >>> target = Target(delay=1e-6, angle=0.35)
    >>> design = design_precoder(link, target, snr_db=0, users=users, user_snr_db=20, min_sinr_db=10)
    >>> print(f"{design.bound.angle_std * 1e3:.4f} mrad at {design.sinr_db.min():.2f} dB")
    0.2923 mrad at 10.00 dB
    """
    with showing(progress), one_thread():
        problem = PrecodingProblem.of(
            link,
            targets,
            snr_db=snr_db,
            users=users,
            user_snr_db=user_snr_db,
            weights=weights,
            known=known,
            min_gain_db=min_gain_db,
            symbols=symbols,
            snr_reference=snr_reference,
            seed=seed,
        )
        wanted_db = problem.users.wanted_db(min_sinr_db)
        judge = PrecoderJudge(problem, window, trials, progress)
        return best_design(PrecoderSearch(problem), judge, wanted_db)
