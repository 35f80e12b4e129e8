"""The studies whose folders stand beside this file, as commit 816810a wrote them."""

from estimators import MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo, UniformTargets
from waveforms import OFDM, QAM, Allocation, CyclicChannel, LinearArray, Link, Target

WAVEFORM = OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=3)
WINDOW = SearchWindow((0, 3e-6), (-5e4, 5e4), angle=(-0.5, 0.5))


def drawn(rng):
    return Target(3e-6 * rng.random(), 1e4, 2)


def study(link, **options):
    return MonteCarlo(
        links={"a": link}, estimators={"ML": MaximumLikelihood(WINDOW)}, snr_db=20, trials=8, **options
    )


STUDIES = {
    "narrow": study(
        Link(WAVEFORM),
        targets=Target(1.5e-6, 0, 0.1),
        symbols=Allocation(nulls=range(2, 16)),
        snr_reference=1,
    ),
    "function": study(Link(WAVEFORM), targets=drawn, symbols={"a": QAM(16)}, snr_reference=1),
    "arrays": study(
        Link(WAVEFORM, CyclicChannel(), rx_array=LinearArray(2), tx_array=LinearArray(2, spacing=1)),
        targets=UniformTargets(WINDOW, [2]),
        fluctuation="swerling3",
    ),
}
