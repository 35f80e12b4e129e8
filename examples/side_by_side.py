"""All waveforms side by side: bound, sidelobes, PAPR and bit error rate."""

import matplotlib.pyplot as plt
import numpy as np

import waveforms as wf
from bounds import crb
from scenarios import Multipath, bit_error_rate, plot_ambiguity_cut, plot_papr

grid = {"n_subcarriers": 16, "n_symbols": 4, "sample_rate": 1e6, "prefix_length": 2}
with_data = [
    wf.OFDM(**grid),
    wf.AFDM.from_wraps(3, **grid),
    wf.OCDM(**grid),
    wf.OTFS(**grid),
    wf.DFTSpreadOFDM(**grid, n_groups=2),
    wf.SingleCarrier(**grid),
]
fading = Multipath(delays=[0, 1e-6, 2e-6], max_doppler=20e3)
links = {waveform.label: wf.Link(waveform) for waveform in with_data}
errors = bit_error_rate(links, fading, snr_db=[5, 10, 15, 20], trials=800)
rates = {row.link: f"{row.rate:.1e}" for row in errors.rows if row.snr_db == 20}

_, axes = plt.subplots(1, 3, figsize=(16, 4.8), layout="constrained")
print("band-limited channel  root CRB at 15 dB  peak / integrated sidelobes  PAPR (99%)  BER at 20 dB")
for waveform in [*with_data, wf.LinearChirp(**grid)]:
    name = waveform.label
    link = wf.Link(waveform)
    bound = crb(link, wf.Target(delay=1.31e-6, doppler=5e3), snr_db=15).delay_std
    surface = wf.ambiguity_function(link)
    papr_db = wf.papr(waveform)
    peak, integrated = surface.sidelobes()
    print(
        f"{name:22}{bound * 1e9:14.2f} ns{peak:17.1f} /{integrated:5.1f} dB"
        f"{np.quantile(papr_db, 0.99):11.1f} dB{rates.get(name, '-'):>14}"
    )
    plot_ambiguity_cut(surface, "delay", label=name, ax=axes[0])
    plot_papr(papr_db, label=name, ax=axes[1])
axes[0].set_title("band-limited channel")
errors.plot(ax=axes[2])
plt.savefig("side_by_side.png", dpi=150)
