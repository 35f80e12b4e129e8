"""Real captures, from the folder that RECORDINGS names. They are other people's data, and stay there."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import find_peaks

from scenarios import open_capture

FOLDER = Path(os.environ["RECORDINGS"])


def packet_starts(samples):
    """Packets by their short training field, which repeats every 16 samples: no use of the reference."""
    window = np.ones(96)
    products = np.abs(np.convolve(samples[16:] * samples[:-16].conj(), window, "valid"))
    powers = np.convolve(np.abs(samples[16:]) ** 2 + np.abs(samples[:-16]) ** 2, window, "valid") / 2
    return find_peaks(products / powers, height=0.9, distance=400)[0]


@pytest.mark.parametrize(
    ("name", "packets", "first", "offset"),
    [("cabled", 19, 170.86, -35.4e3), ("radiated", 8, 202.57, -33.1e3)],
)
def test_one_occurrence_a_wifi_packet(name, packets, first, offset):
    path, reference = FOLDER / f"wifi-{name}.ci16", FOLDER / "wifi-long-training.npy"
    command = ["wavebound", "estimate", path, "--reference", reference, "--sample-rate", "20e6", "--json"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    starts = packet_starts(np.fromfile(path, "<i2").astype(float).view(complex))
    assert len(found) == len(starts) == packets
    # The long training field starts 160 samples after the short one, whose plateau is 48 samples wide.
    assert all(100 < each["delay"] * 20e6 - start < 170 for each, start in zip(found, starts, strict=True))
    assert found[0]["delay"] * 20e6 == pytest.approx(first, abs=0.1)
    assert found[0]["doppler"] == pytest.approx(offset, abs=1e3)


@pytest.mark.parametrize("ending", ["meta", "data"])
def test_sigmf_loads_with_its_own_rate_and_length(ending):
    path = FOLDER / f"V16-beacon-NB-IoT-uplink.sigmf-{ending}"
    capture = open_capture(path)
    assert (capture.sample_rate, capture.n_samples) == (640e3, 512_000)
    assert np.array_equal(
        capture.read(),
        np.fromfile(path.with_suffix(".sigmf-data"), "<i2").astype(float).view(complex) / 32768,
    )
