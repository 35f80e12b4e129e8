"""Large arrays: one ML estimate over the whole front half-space, and the averaged bound of a long NR frame.

Run it on one thread, with the names of some cases or with none for all. Each runs in its own process, so
that its peak memory is its own. That includes the interpreter and the libraries.
"""

import resource
import subprocess
import sys
import time
import warnings

import numpy as np

from bounds import crb
from estimators import AmbiguityWarning, MaximumLikelihood, SearchWindow
from waveforms import OFDM, LinearArray, Link, NewRadio, PlanarArray, Target

FRAME = OFDM(n_subcarriers=256, n_symbols=14, prefix_length=18, sample_rate=30.72e6)
SPACING = FRAME.subcarrier_spacing
HALF_SPACE = (-np.pi / 2, np.pi / 2)
SIDES = {"distance": (2, 400)}  # metres; the far field of 256 elements at 28 GHz begins at 350 m


def search(link, **place):
    """Return the seconds of one estimate of a target at `place`, and check that it is found."""
    target = Target(7.3 / FRAME.sample_rate, 0.11 * SPACING, **place)
    sides = {name: SIDES.get(name, HALF_SPACE) for name in place}
    window = SearchWindow((0, 18 / FRAME.sample_rate), (-0.17 * SPACING, 0.17 * SPACING), **sides)
    rng = np.random.default_rng(1)
    symbols = link.random_symbols(rng)
    received = link.receive(symbols, target, snr_db=-10, rng=rng)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=AmbiguityWarning):  # the two end-fires look alike
        estimate = MaximumLikelihood(window).estimate(link, received, symbols)
    seconds = time.process_time() - start
    bound = crb(link, target, snr_db=-10)
    for name in ("delay", "doppler", *place):
        error = getattr(estimate, name) - getattr(target, name)
        assert abs(error) < 5 * getattr(bound, f"{name}_std"), name
    return seconds


def panel(side):
    return search(Link(FRAME, rx_array=PlanarArray(side, side)), angle=0.35, elevation=0.2)


def near_field():
    line = LinearArray.from_positions(0.5 * (np.arange(256) - 127.5))
    return search(Link(FRAME, rx_array=line, carrier=28e9, near_field=True), angle=0.35, distance=10)


def bistatic():
    link = Link(FRAME, rx_array=PlanarArray(4, 4), tx_array=PlanarArray(4, 4), bistatic=True)
    return search(link, angle=0.35, elevation=0.2, departure=-0.6, departure_elevation=0.1)


def new_radio_bound():
    """Return the seconds of the averaged bound for 273 resource blocks, 40 ms and 64 elements."""
    link = Link(NewRadio(numerology=1, resource_blocks=273, n_symbols=1120), rx_array=LinearArray(64))
    start = time.process_time()
    bound = crb(link, Target(2e-6, 467, angle=0.3), snr_db=-25)
    assert 0 < bound.delay_std < np.inf
    return time.process_time() - start


CASES = {
    "panel-8x8": lambda: panel(8),
    "panel-16x16": lambda: panel(16),
    "near-field-256": near_field,
    "bistatic-4x4": bistatic,
    "nr-40ms": new_radio_bound,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(CASES)
    if len(names) == 1:
        seconds = CASES[names[0]]()
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in KiB
        print(f"{names[0]}: {seconds:.2f} s, {megabytes:.0f} MB")
    else:
        for name in names:
            subprocess.run([sys.executable, __file__, name], check=True)
