"""What a carrier costs: a trial of ML on OFDM 1024 × 14, against the same trial without one.

Run it on one thread. Each figure is the best of three runs, taken in turns.
"""

import time

from estimators import MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo
from waveforms import OFDM, Link, Target

OFDM_FRAME = OFDM(n_subcarriers=1024, n_symbols=14, prefix_length=72, sample_rate=122.88e6)
DOPPLER = 0.11 * OFDM_FRAME.subcarrier_spacing
TRIALS = 100


def seconds_per_trial(samples_moved):
    """Time a trial at the carrier where the echo moves by `samples_moved` per frame. 0 means no carrier."""
    carrier = DOPPLER * OFDM_FRAME.n_samples / samples_moved if samples_moved else None
    window = SearchWindow((0, 72 / OFDM_FRAME.sample_rate), (-1.5 * DOPPLER, 1.5 * DOPPLER))
    study = MonteCarlo(
        links={"OFDM": Link(OFDM_FRAME, carrier=carrier)},
        estimators={"ML": MaximumLikelihood(window)},
        targets=Target(40.3 / OFDM_FRAME.sample_rate, DOPPLER),
        snr_db=0,
        trials=TRIALS,
    )
    start = time.process_time()
    study.run(progress=False)
    return (time.process_time() - start) / TRIALS


if __name__ == "__main__":
    movements = (0, 0.02, 2)
    runs = [[seconds_per_trial(moved) for moved in movements] for _ in range(3)]
    best = [min(times) for times in zip(*runs, strict=True)]
    for moved, seconds in zip(movements, best, strict=True):
        print(f"moves {moved:g} samples: {1e3 * seconds:.1f} ms per trial, {seconds / best[0]:.2f} times")
