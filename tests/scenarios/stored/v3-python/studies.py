"""The studies whose folders stand beside this file, as commit 48a2dce wrote them."""

from estimators import Detector, MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo
from waveforms import OFDM, IQImbalance, Link, PhaseNoise, PilotFrame, RappAmplifier, Target

WAVEFORM = OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=3)
WINDOW = SearchWindow((0, 3e-6), (-5e3, 5e3))


def study(*impairments, estimator=MaximumLikelihood, **options):
    return MonteCarlo(
        links={"a": Link(WAVEFORM, impairments=impairments)},
        estimators={"b": estimator(WINDOW)},
        targets=Target(1.3e-6, 1e3),
        snr_db=20,
        trials=8,
        **options,
    )


STUDIES = {
    "oscillator": study(PhaseNoise(10), IQImbalance(1, 0.1, at_receiver=True)),
    "amplifier": study(RappAmplifier(0)),
    "detector": study(estimator=Detector, symbols=PilotFrame.comb(WAVEFORM), data="unknown"),
}
