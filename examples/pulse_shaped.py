"""Pulse-shaped AFDM, ODDM, GFDM and OFDM at equal energy and bandwidth: bounds, ML, bit errors and PAPR.

Each sends 65 symbols and a prefix of 4, at 1 MHz, through the same root raised cosine.
"""

import matplotlib.pyplot as plt

from estimators import MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo, bit_error_rate, plot_papr
from waveforms import AFDM, GFDM, OFDM, OTFS, Link, Multipath, PulseShaped, Target, papr

timing = {"sample_rate": 1e6, "prefix_length": 4}
plain = {
    "AFDM": AFDM.from_wraps(5, n_subcarriers=65, **timing),
    "ODDM": OTFS(n_subcarriers=13, n_symbols=5, prefix_per="frame", **timing),
    "GFDM": GFDM(n_subcarriers=13, n_symbols=5, **timing),
    "OFDM": OFDM(n_subcarriers=65, **timing),
}
links = {name: Link(PulseShaped(waveform, oversampling=2, rolloff=0.25)) for name, waveform in plain.items()}

sensing = MonteCarlo(
    links=links,
    estimators={"ML": MaximumLikelihood(SearchWindow(delay=(0, 4e-6), doppler=(-3e4, 3e4)))},
    targets=Target(delay=1.31e-6, doppler=12e3),
    snr_db=range(-12, 13, 4),
    trials=500,
).run()
fading = Multipath(delays=[0, 1e-6, 2e-6], max_doppler=3e4)
bits = bit_error_rate(links, fading, snr_db=range(0, 21, 5), trials=200)
print(sensing.summary(), bits.summary(), sep="\n")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(15, 4.5), layout="constrained")
sensing.plot("delay", ax=left, bounds="frame_crb")
bits.plot(ax=middle)
for name, link in links.items():
    plot_papr(papr(link.waveform), label=name, ax=right)
figure.savefig("pulse_shaped.png", dpi=120)
