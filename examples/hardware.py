"""How do a saturating amplifier and phase noise change each waveform's accuracy?

With one target, distortion costs less than the power lost by backing off, so each waveform is best when
driven hardest. The RMSE of OFDM and AFDM is then about 15% higher than that of DFT-s-OFDM and the chirp.
Phase noise affects all four equally.
"""

import matplotlib.pyplot as plt

from estimators import MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo, Sweep
from waveforms import (
    AFDM,
    OFDM,
    DFTSpreadOFDM,
    LinearChirp,
    Link,
    PhaseNoise,
    PulseShaped,
    RappAmplifier,
    Target,
)

grid = {"n_subcarriers": 64, "n_symbols": 2, "prefix_length": 4, "sample_rate": 19.2e6}
waveforms = {
    "OFDM": OFDM(**grid),
    "AFDM": AFDM.from_wraps(5, **grid),
    "DFT-s-OFDM": DFTSpreadOFDM(**grid),
    "chirp": LinearChirp(**grid),
}
ml = MaximumLikelihood(SearchWindow(delay=(0, 208e-9), doppler=(-100e3, 100e3)))
SATURATED_SNR_DB = 35  # of a signal at the saturation level, which all the amplifiers share


def study(backoff_db=12, linewidth=0):
    """Backing off lowers the distortion, and the SNR with it."""
    hardware = [RappAmplifier(backoff_db), PhaseNoise(linewidth)]
    links = {name: Link(PulseShaped(plain, 4), impairments=hardware) for name, plain in waveforms.items()}
    return MonteCarlo(
        links=links,
        estimators={"ML": ml},
        targets=Target(delay=68e-9, doppler=30e3),
        snr_db=SATURATED_SNR_DB - backoff_db,
        trials=200,
    )


figures = plt.figure(figsize=(9, 5), layout="constrained").subfigures(1, 2)
by_backoff = Sweep(study, {"backoff_db": [-3, 0, 3, 6, 9, 12, 15]}).run(workers=2)
by_linewidth = Sweep(study, {"linewidth": [0.1, 1, 10, 100, 1000]}).run(workers=2)
by_backoff.plot("delay", ax=figures[0].subplots()).set_xlabel("Input back-off (dB)")
by_linewidth.plot("doppler", ax=figures[1].subplots()).set(xscale="log", xlabel="Linewidth (Hz)")
plt.savefig("hardware.png", dpi=150)

for name in waveforms:
    best = min(by_backoff.select(link=name, parameter="delay").rows, key=lambda row: row.misspecified_rmse)
    worst = by_linewidth.select(link=name, parameter="doppler").rows[-1]
    print(
        f"{name}: at best {best.misspecified_rmse * 1e12:.0f} ps, at a back-off of "
        f"{best.setting['backoff_db']} dB; {worst.misspecified_rmse:.0f} Hz at a linewidth of 1 kHz"
    )
