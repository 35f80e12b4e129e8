"""Beams that serve three users and still measure a target's angle three times better than equal power does.

A base station has 16 transmit and 20 receive elements. Up to about 20 dB the users' SINR costs the radar
little, since their streams light the target too. Near the highest SINR the users take almost all the power.
This example needs the extra: pip install ".[precoding]" in a clone.
"""

import matplotlib.pyplot as plt

from scenarios import design_precoder, precoder_curve
from waveforms import OFDM, CyclicChannel, LinearArray, Link, Target

waveform = OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4)
link = Link(waveform, CyclicChannel(), tx_array=LinearArray(16), rx_array=LinearArray(20))
target = Target(delay=1e-6, angle=0.35)
users = link.tx_array.steering([-0.7, -0.2, 0.45])  # in line of sight, at these angles in radians

design = design_precoder(link, target, snr_db=0, users=users, user_snr_db=20, min_sinr_db=10)
print(design)
design.save("precoder.json")

curve = precoder_curve(link, target, snr_db=0, users=users, user_snr_db=20)
print(curve)

figure = plt.figure(figsize=(10, 4.2), layout="constrained")
left, right = figure.subfigures(1, 2)
design.plot(ax=left.subplots())
curve.plot(ax=right.subplots())
figure.savefig("precoder.png", dpi=110)
