"""What does sensing cost in data rate? Four pilot layouts at equal energy, bandwidth and duration."""

import matplotlib.pyplot as plt

from scenarios import tradeoff
from waveforms import AFDM, OFDM, OTFS, CyclicChannel, Link, PilotFrame, Target

rate = 19.2e6
band = {"sample_rate": rate, "prefix_length": 4}
afdm, ofdm = AFDM.from_wraps(5, n_subcarriers=128, **band), OFDM(n_subcarriers=128, **band)
otfs = OTFS(n_subcarriers=32, n_symbols=4, prefix_per="frame", **band)  # the same 132 samples

paths = [Target(21e-9, 195e3), Target(68e-9, -180e3, 0.7j), Target(99e-9, 60e3, -0.5)]
reach = {"max_delay": 2 / rate, "max_doppler": 225e3}  # what the guards must cover
designs = {
    "AFDM embedded": (afdm, PilotFrame.embedded(afdm, **reach)),
    "AFDM superimposed": (afdm, PilotFrame.superimposed(afdm)),
    "OFDM comb": (ofdm, PilotFrame.comb(ofdm, spacing=4)),
    "OTFS embedded": (otfs, PilotFrame.embedded(otfs, **reach)),
}

# estimator=PilotAidedML(window, n_targets=3) would add markers, from simulated trials.
result = tradeoff(
    {name: Link(waveform, CyclicChannel()) for name, (waveform, _) in designs.items()},
    paths,
    snr_db=15,
    symbols={name: frame for name, (_, frame) in designs.items()},
)
print(result)
result.plot()
plt.savefig("tradeoff.png", dpi=150)
