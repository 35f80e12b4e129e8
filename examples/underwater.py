"""Underwater at 3 m/s: AFDM, OTFS and OFDM, with a receiver that models the stretch and one that does not."""

import attrs
import matplotlib.pyplot as plt

from scenarios import MonteCarlo
from waveforms import AFDM, OFDM, OTFS, Link, Target

CARRIER = 12e3
BANDWIDTH = 4e3
SOUND_SPEED = 1500  # m/s
# Each frame has 512 symbols and lasts 0.14 s, in which the paths shorten by up to one sample.
band = {"sample_rate": BANDWIDTH, "prefix_length": 32}
waveforms = {
    "AFDM": AFDM.from_wraps(15, n_subcarriers=512, **band),
    "OTFS": OTFS(n_subcarriers=64, n_symbols=8, prefix_per="frame", **band),
    "OFDM": OFDM(n_subcarriers=512, **band),
}
# A modem's direct path, and two that reflect from the surface or the seabed and shorten more slowly.
paths = [
    Target(delay=extra_metres / SOUND_SPEED, doppler=speed * CARRIER / SOUND_SPEED, gain=gain)
    for extra_metres, speed, gain in [(1.2, 3, 1), (4.2, 2.2, -0.6), (8.6, 1.1, 0.4j)]
]

links = {}
assumed = {}
for name, waveform in waveforms.items():
    link = Link(waveform, carrier=CARRIER, wave_speed=SOUND_SPEED)
    links[f"{name}, matched"] = links[f"{name}, narrow-band"] = link
    assumed[f"{name}, narrow-band"] = attrs.evolve(link, carrier=None)

# Both receivers know every path. The narrow-band one shifts each echo in frequency, but does not stretch it.
study = MonteCarlo(
    links=links,
    assumed=assumed,
    targets=paths,
    gain_phase="fixed",
    snr_db=range(0, 13, 3),
    trials=24,
    bit_errors=True,
)
results = study.run()
for row in results.select(snr_db=12).rows:
    print(f"{row.link}: {row.bit_errors} wrong bits of {row.bits} at 12 dB")

results.plot()
plt.savefig("underwater.png", dpi=150)
