"""Sensing accuracy against data rate, as the pilots' share of the energy varies."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators import Estimator
from scenarios._communication.conditions import Conditions
from scenarios._communication.engine import FrameEntry, evaluate_frames
from scenarios._communication.evaluator import Evaluator
from scenarios._communication.result_folder import ResultFolder
from scenarios._communication.tradeoff_result import Tradeoff
from scenarios._files import PathLike
from scenarios._record import figure_files, starts_with
from scenarios._study.monte_carlo import by_name, named
from scenarios._study.trials import known_to
from scenarios._study.workers import check_workers
from waveforms import PSK, Constellation, Gaussian, Link, PilotFrame
from waveforms._core import SceneLike, checks, showing

MAX_SHARES = 1000
SHARES = (0.01, 0.02, 0.03, 0.05, 0.07, *(step / 20 for step in range(2, 19)))
TRIALS = 40
_SIMULATED_SHARES = (0.25, 0.7)
_FILES = ("tradeoff.csv", "tradeoff.json", "tradeoff.txt", *figure_files("tradeoff", "tradeoff-optimal"))


def tradeoff(
    links: Mapping[str, Link],
    targets: SceneLike,
    *,
    snr_db: float,
    symbols: PilotFrame | Mapping[str, PilotFrame],
    pilot_shares: ArrayLike = SHARES,
    known: str | Iterable[str] = (),
    csi: str = "estimated",
    data: str = "unknown",
    constellation: Constellation | Gaussian | None = None,
    user_paths: SceneLike | None = None,
    user_snr_db: float | None = None,
    estimator: Estimator | None = None,
    trials: int = TRIALS,
    snr_reference: float | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Tradeoff:
    """Compute the Cramér-Rao bound and the achievable rate of each link's frame, at each pilot share.

    A frame whose pilots are ambiguous over the scene is marked, and left out of the ranking.

    Parameters
    ----------
    links : dict of Link
        The links by name. They must share one sample rate and one frame duration.
    targets : Target, sequence of Target, or Scene
        What is sensed. Over a random scene the rates are means and the bounds are geometric means, each
        accurate to about 1%.
    snr_db : float
        The SNR per sample, for a frame of mean power 1.
    symbols : PilotFrame or dict of PilotFrame
        A frame for all links, or for each by name. Its layout stays, and its energy is shared anew.
    pilot_shares : array_like
        The pilots' parts of the energy, each above 0 and at most 1. By default there are 22, from 0.01 to
        0.9.
    known : str or sequence of str
        The targets' parameters that need no estimating, as for `crb`. A coordinate in which the estimator's
        window has no width is known too.
    csi : {"estimated", "perfect"}
        What the data's receiver knows of its channel, as for `achievable_rate`. Assuming a known channel
        overstates the rate of weak pilots.
    data : {"unknown", "known"}
        Whether the sensing receiver knows the data, as a monostatic radar does.
    constellation : Constellation or Gaussian, optional
        The alphabet that the rates are for. By default it is each frame's `source`, except that QPSK, which a
        frame holds if it is told nothing, stands for Gaussian data.
    user_paths : Target, sequence of Target, or Scene, optional
        The channel of a user who is apart from the targets, and has one antenna. It then gives the rates. By
        default the data travel through the targets' echo.
    user_snr_db : float, optional
        That user's SNR per sample.
    estimator : Estimator, optional
        It runs at the shares nearest to 0.25 and 0.7. Where it estimates the channel that carries the data,
        its markers stand at the LMMSE rate that its own channel gives.
    trials : int
        The estimator's trials at each of those shares.
    snr_reference, seed, workers, progress : optional
        As for `MonteCarlo`.
    out : path, optional
        A folder for the table, the figures and the summary. It keeps finished trials until those are written.
    overwrite : bool
        Whether to replace an earlier trade-off in `out`.

    Returns
    -------
    Tradeoff
        The table, which prints its verdict.

    Examples
    --------
    >>> from waveforms import OFDM, Target
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=4))
    >>> comb = PilotFrame.comb(link.waveform)
    >>> table = tradeoff({"OFDM": link}, Target(1e-6), snr_db=15, symbols=comb, pilot_shares=[0.2, 0.6])
    >>> table.select(parameter="delay", target=None).column("lmmse_rate").round(1)
    array([3.2, 2.7])
    """
    links = named("links", links, Link, "Link(waveform)")
    shares = _shares(pilot_shares)
    workers = check_workers(workers, None)
    conditions = Conditions.of(
        links,
        targets,
        snr_db=snr_db,
        user_paths=user_paths,
        user_snr_db=user_snr_db,
        data=data,
        csi=csi,
        known=known,
        gain_phase="fixed",
        snr_reference=snr_reference,
        seed=seed,
    )
    simulated_shares = {min(shares, key=lambda share: abs(share - near)) for near in _SIMULATED_SHARES}
    candidates = []
    for name, frame in _frames(symbols, links).items():
        link_conditions = attrs.evolve(
            conditions, known=(*conditions.known, *known_to(estimator, links[name]))
        )
        evaluator = Evaluator(links[name], link_conditions, constellation or _alphabet(frame))
        evaluator.check(frame)
        for share in shares:
            title = f"{name}, pilot share {share}" if share in simulated_shares else None
            candidates.append(
                FrameEntry(name, evaluator, _reshared(frame, share), {"pilot_share": share}, title)
            )

    with showing(progress), ResultFolder.reserved(out, "tradeoff", _unrecorded) as folder:
        folder.check_new("a trade-off", _FILES, overwrite)
        table = evaluate_frames(
            candidates, conditions, estimator, trials, workers=workers, store=folder.store, progress=progress
        )
        folder.write(table._write)
    return table


def _unrecorded(folder: Path) -> tuple[str, ...]:
    """List the files of a trade-off that has no record, if its table and its text are there."""
    table = starts_with(folder / "tradeoff.csv", "link,waveform,channel,snr_db,pilot_share,")
    return _FILES if table and (folder / "tradeoff.txt").is_file() else ()


def _shares(value: ArrayLike) -> list[float]:
    shares = np.unique(checks.vector("pilot_shares", value))
    checks.size_limit("The length of pilot_shares", len(shares), MAX_SHARES, "pass fewer")
    if shares[0] <= 0 or shares[-1] > 1:
        raise ValueError(
            f"pilot_shares={checks.show(value)} is out of range; pass shares of the frame's energy above 0 "
            "and at most 1, not percentages."
        )
    return shares.tolist()


def _frames(
    symbols: PilotFrame | Mapping[str, PilotFrame], links: Mapping[str, Link]
) -> dict[str, PilotFrame]:
    """Return each link's frame, in the order of `links`."""
    given = by_name("symbols", symbols, links, lambda _, frame: frame)
    for name in links:
        frame = checks.instance(
            f"symbols[{name!r}]", given.get(name), PilotFrame, "PilotFrame.comb(waveform)"
        )
        if not frame.pilots.any() or not frame.data_power.any():
            raise ValueError(
                f"symbols[{name!r}], {frame!r}, has nothing to trade; pass a frame with both pilots and data."
            )
    return {name: given[name] for name in links}


def _alphabet(frame: PilotFrame) -> Constellation | Gaussian:
    """Return the alphabet that the frame names, if it names one."""
    if isinstance(frame.source, Constellation) and frame.source != PSK(4):
        return frame.source
    return Gaussian()


def _reshared(frame: PilotFrame, share: float) -> PilotFrame:
    pilots = frame.pilots * np.sqrt(share / frame.pilot_share)
    data_power = frame.data_power * ((1 - share) / frame.data_power.mean())
    return PilotFrame(pilots.reshape(frame.shape or -1), data_power, source=frame.source)
