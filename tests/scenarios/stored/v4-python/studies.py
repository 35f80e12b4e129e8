"""The studies whose folders stand beside this file, as commit 412e815 wrote them."""

from estimators import MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo
from waveforms import OFDM, BandLimitedChannel, CyclicChannel, LinearArray, Link, Target

WAVEFORM = OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=3)
WINDOW = SearchWindow((0, 3e-6), (-5e3, 5e3), angle=(-1, 1))


def study(channel=BandLimitedChannel, **parts):
    return MonteCarlo(
        links={"a": Link(WAVEFORM, channel(), **parts)},
        estimators={"b": MaximumLikelihood(WINDOW)},
        targets=Target(1.3e-6, 1e3, angle=0.5),
        snr_db=20,
        trials=8,
    )


STUDIES = {
    "squint": study(rx_array=LinearArray(4), carrier=1e7),
    "no-carrier": study(rx_array=LinearArray(4), tx_array=LinearArray(2, spacing=2)),
    "no-array": study(carrier=1e7),
    "narrow-band": study(CyclicChannel, rx_array=LinearArray(4), carrier=1e10),
}
