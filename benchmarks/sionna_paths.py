"""Trace a street with Sionna RT, and store its paths and its channel for the tests of `targets_from_sionna`.

    pip install sionna-rt==2.2.0
    python benchmarks/sionna_paths.py tests/waveforms/geometry/sionna_street.npz

Without a GPU, Sionna needs LLVM, and DRJIT_LIBLLVM_PATH must name its library. The scene is Sionna's own
`simple_street_canyon`. It has two transmitters, of which the second moves, and two receivers.
"""

import sys

import numpy as np
from sionna import rt

CARRIER = 3.5e9
SPACING = 120e3  # hertz between the subcarriers at which the channel is stored
N_SUBCARRIERS = 16
SYMBOL_RATE = SPACING * 16 / 20  # with a prefix of 4 samples
N_SYMBOLS = 3


def trace():
    """Return the paths between tilted arrays. Sionna's second angle is a downtilt."""
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = CARRIER
    scene.tx_array = rt.PlanarArray(num_rows=2, num_cols=2, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=2, num_cols=3, pattern="tr38901", polarization="V")
    scene.add(rt.Transmitter("parked", position=[-45, 2, 2]))
    scene.add(rt.Transmitter("car", position=[-30, -3, 2], orientation=[1.4, -0.3, 0], velocity=[25, 4, 1]))
    scene.add(rt.Receiver("mast", position=[25, 4, 12], orientation=[2.7, 0.2, 0]))
    scene.add(rt.Receiver("corner", position=[0, 30, 5]))
    return rt.PathSolver()(scene, max_depth=3, samples_per_src=20_000, refraction=False, seed=1)


def main(file):
    """Store the fields of the paths, and the channel from the car to the mast."""
    paths = trace()
    frequencies = SPACING * np.fft.fftfreq(N_SUBCARRIERS, 1 / N_SUBCARRIERS)
    channel = paths.cfr(frequencies, SYMBOL_RATE, N_SYMBOLS, normalize_delays=False, out_type="numpy")
    names = ("tau", "doppler", "valid", "theta_r", "phi_r", "theta_t", "phi_t", "sources", "targets")
    np.savez_compressed(
        file,
        a=np.array([np.array(part) for part in paths.a]),
        rx_elements=np.array(paths.rx_array.normalized_positions),
        tx_elements=np.array(paths.tx_array.normalized_positions),
        channel=channel[0, :, 1],  # (receive elements, transmit elements, symbols, subcarriers)
        **{name: np.array(getattr(paths, name)) for name in names},
    )


if __name__ == "__main__":
    main(sys.argv[1])
