"""A 4 × 2 MIMO radar separates two targets that its four receive elements alone cannot.

The targets share a range and a speed, lie 18° apart, and are in phase at the receivers' middle, where
four elements' beam of 29° merges them. Two transmitters 2 wavelengths apart, each sending its own
symbols, make eight virtual elements. The four alone need about 20 dB more SNR to find both.
"""

import matplotlib.pyplot as plt
import numpy as np

from estimators import Detector, SearchWindow
from waveforms import OFDM, LinearArray, Link, Target

waveform = OFDM(n_subcarriers=128, sample_rate=19.2e6, prefix_length=4)
receivers = LinearArray(4)
links = {
    "4 receive": Link(waveform, rx_array=receivers),
    "4 × 2 MIMO": Link(waveform, rx_array=receivers, tx_array=LinearArray(2, spacing=2)),
}
targets = [
    Target(delay=68e-9, doppler=30e3, gain=1, angle=np.radians(-9)),
    Target(delay=68e-9, doppler=30e3, gain=np.exp(-1.5j), angle=np.radians(9)),
]
window = SearchWindow(delay=(0, 208e-9), doppler=(-150e3, 150e3), angle=np.radians([-60, 60]))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
degrees = np.linspace(-60, 60, 241)
rng = np.random.default_rng(1)
for (name, link), style in zip(links.items(), ("--", "-"), strict=True):
    x = link.random_symbols(rng)
    y = link.receive(x, targets, snr_db=0, rng=rng)
    beams = link.delay_doppler_map(y, x, delays=68e-9, dopplers=30e3, angles=np.radians(degrees))[0, 0]
    left.plot(degrees, 10 * np.log10(beams / beams.max()), style, label=name)
for target in targets:
    left.axvline(np.degrees(target.angle), color="grey", linestyle=":")
left.set(xlabel="Angle (°)", ylabel="Beamformer output (dB)", ylim=(-25, 1), title="One frame at 0 dB")

snrs = np.arange(-18, 11, 4)
for (name, link), style in zip(links.items(), ("s--", "o-"), strict=True):
    x = link.random_symbols(rng, 50)
    separated = []
    for snr_db in snrs:
        y = link.receive(x, targets, snr_db=snr_db, rng=rng)
        detections = Detector(window, max_targets=2).estimate(link, y, x)
        errors = np.degrees(np.sort(detections.angle)) - (-9, 9)
        separated.append(np.mean(np.all(np.abs(errors) < 4.5, axis=1)))
    right.plot(snrs, separated, style)
    print(f"{name}: both targets found within 4.5° in {separated[3]:.0%} of frames at {snrs[3]} dB")
right.set(
    xlabel="SNR per element (dB)",
    ylabel="Probability of resolution",
    title="Detector finds both, within 4.5°",
)
figure.legend(handles=left.lines[:2], loc="outside lower center", ncols=2)
figure.savefig("mimo_radar.png", dpi=150)
