"""What four samples a symbol cost beside one, for the averaged bound and for a Monte Carlo curve.

OMP_NUM_THREADS=1 python benchmarks/pulse_shaping.py
"""

import time
from statistics import median

from bounds import crb
from estimators import MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo
from waveforms import AFDM, OFDM, Link, PulseShaped, Target

ROUNDS = 7
# The waveform, the target and the window's ± Doppler in samples and spacings, the lowest SNR, the trials.
CASES = {
    "128 x 1": (
        AFDM.from_wraps(9, n_subcarriers=128, prefix_length=4, sample_rate=1.0),
        1.31,
        -4.2,
        5,
        -15,
        2000,
    ),
    "1024 x 14": (
        OFDM(n_subcarriers=1024, n_symbols=14, prefix_length=72, sample_rate=1.0),
        40.3,
        0.11,
        0.17,
        -35,
        20,
    ),
}


def jobs(plain, shaped, delay, doppler, reach, lowest, trials):
    """Each builds its waveform anew, so that it pays for all that is probed once."""
    spacing = plain.subcarrier_spacing
    target = Target(delay, doppler * spacing)
    ml = MaximumLikelihood(SearchWindow((0, plain.prefix_length), (-reach * spacing, reach * spacing)))

    def link():
        return Link(PulseShaped(plain, 4) if shaped else plain)

    def curve():
        snr_db = range(lowest, lowest + 50, 5)
        MonteCarlo(
            links={"a": link()}, estimators={"ML": ml}, targets=target, snr_db=snr_db, trials=trials
        ).run()

    return {"bound": lambda: crb(link(), target, snr_db=15), "curve": curve}


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


if __name__ == "__main__":
    for name, (plain, *rest) in CASES.items():
        for what in ("bound", "curve"):
            pair = [jobs(plain, shaped, *rest)[what] for shaped in (False, True)]
            one, four = map(
                median, zip(*([seconds(each) for each in pair] for _ in range(ROUNDS)), strict=True)
            )
            print(
                f"{name}, {what}: {one * 1e3:.1f} ms plain, {four * 1e3:.1f} ms shaped, {four / one:.1f} "
                "times"
            )
