"""The cost of four samples per symbol against one, for the averaged bound and a Monte Carlo curve.

OMP_NUM_THREADS=1 python benchmarks/pulse_shaping.py
"""

import time
from statistics import median

from bounds import crb
from estimators import MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo
from waveforms import AFDM, OFDM, Link, PulseShaped, Target

ROUNDS = 7
# Delays are in samples. The Doppler and the window's ±`reach` are in subcarrier spacings.
CASES = {
    "128 x 1": (
        AFDM.from_wraps(9, n_subcarriers=128, prefix_length=4, sample_rate=1.0),
        {"delay": 1.31, "doppler": -4.2, "reach": 5, "lowest_db": -15, "trials": 2000},
    ),
    "1024 x 14": (
        OFDM(n_subcarriers=1024, n_symbols=14, prefix_length=72, sample_rate=1.0),
        {"delay": 40.3, "doppler": 0.11, "reach": 0.17, "lowest_db": -35, "trials": 20},
    ),
}


def jobs(plain, shaped, delay, doppler, reach, lowest_db, trials):
    """Return the jobs to time. Each builds a new link, so that its time includes the set-up."""
    spacing = plain.subcarrier_spacing
    target = Target(delay, doppler * spacing)
    ml = MaximumLikelihood(SearchWindow((0, plain.prefix_length), (-reach * spacing, reach * spacing)))

    def link():
        return Link(PulseShaped(plain, 4) if shaped else plain)

    def curve():
        snr_db = range(lowest_db, lowest_db + 50, 5)
        MonteCarlo(
            links={"a": link()}, estimators={"ML": ml}, targets=target, snr_db=snr_db, trials=trials
        ).run()

    return {"bound": lambda: crb(link(), target, snr_db=15), "curve": curve}


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


if __name__ == "__main__":
    for name, (waveform, settings) in CASES.items():
        for job_name in ("bound", "curve"):
            plain_job = jobs(waveform, shaped=False, **settings)[job_name]
            shaped_job = jobs(waveform, shaped=True, **settings)[job_name]
            rounds = [(seconds(plain_job), seconds(shaped_job)) for _ in range(ROUNDS)]
            plain_seconds, shaped_seconds = map(median, zip(*rounds, strict=True))
            print(
                f"{name}, {job_name}: {plain_seconds * 1e3:.1f} ms plain, "
                f"{shaped_seconds * 1e3:.1f} ms shaped, {shaped_seconds / plain_seconds:.1f} times"
            )
