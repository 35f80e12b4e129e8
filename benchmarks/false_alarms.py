"""Measure the detectors' false-alarm rates on noise alone, as docs/detection.md reports them.

python benchmarks/false_alarms.py [words that a case's name must hold]

All cases together take several minutes.
"""

import sys
import warnings

import numpy as np

from estimators import CellAveragingCFAR, Detector, SearchWindow
from waveforms import AFDM, OFDM, ChirpChannel, CyclicChannel, LinearArray, Link, SingleCarrier

FALSE_ALARM = 0.01
FRAMES = 20_000
GRID = {"n_subcarriers": 32, "sample_rate": 1e6, "prefix_length": 4}
FULL = OFDM(**GRID)
LONG = AFDM.from_wraps(9, **GRID | {"n_subcarriers": 128})
FOUR = LinearArray(4)
SPARSE = LinearArray.from_positions([0, 0.5, 2, 3])


def measure(name, link, *, used=None, delay=(0, 4), doppler=(-3, 3), frames=FRAMES):
    """Print one row. `used` are the symbols that are sent, and the window is in samples and spacings."""
    if not all(word in name for word in sys.argv[1:]):
        return
    rng = np.random.default_rng(0)
    waveform = link.waveform
    x = link.random_symbols(rng, frames)
    if used is not None:
        x = x * np.isin(np.arange(waveform.frame_size), used)
    y = link.receive(x, [], snr_db=0, rng=rng)
    delay_range = np.divide(delay, waveform.sample_rate)
    doppler_range = np.multiply(doppler, waveform.subcarrier_spacing)
    window = SearchWindow(delay_range, doppler_range, angle=(-1, 1))
    cells = []
    for detector in (
        Detector(window, false_alarm=FALSE_ALARM, max_targets=1, noise_power=1),
        Detector(window, false_alarm=FALSE_ALARM, max_targets=1),
        CellAveragingCFAR(window, false_alarm=FALSE_ALARM, max_targets=1),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rate = detector.estimate(link, y, x).detected.mean()
        cells.append(f"{rate:.4f}, warns" if caught else f"{rate:.4f}")
    print(f"| {name} | {frames:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    print("| Case | Frames | Noise known | Noise estimated | CFAR |")
    measure("Full frame", Link(FULL))
    measure("Full frame, AFDM, N = 128, cyclic", Link(LONG, CyclicChannel()))
    measure("Chirp channel, C = 5", Link(AFDM.from_wraps(5, **GRID), ChirpChannel()), frames=10_000)
    measure("Chirp channel, C = 4.37", Link(AFDM.from_wraps(4.37, **GRID), ChirpChannel()), frames=5_000)
    measure("One AFDM pilot, C = 7", Link(AFDM.from_wraps(7, **GRID)), used=[0])
    measure("One pulse", Link(SingleCarrier(**GRID)), used=[5], frames=10_000)
    measure("Two subcarriers at each band edge", Link(FULL), used=[14, 15, 17, 18], frames=10_000)
    measure("Doppler known", Link(FULL), doppler=(0, 0))
    measure("Delay and Doppler known", Link(FULL), delay=(1, 1), doppler=(0, 0))
    measure("4 elements", Link(FULL, rx_array=FOUR), frames=10_000)
    measure("4 elements at 0, 0.5, 2, 3", Link(FULL, rx_array=SPARSE), frames=10_000)
    measure("4 × 2 MIMO", Link(FULL, rx_array=FOUR, tx_array=LinearArray(2, spacing=2)), frames=4_000)
