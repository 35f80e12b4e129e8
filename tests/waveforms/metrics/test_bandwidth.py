import numpy as np
import pytest

from bounds import crb
from waveforms import Allocation, CyclicChannel, LinearChirp, Link, Pilot
from waveforms._metrics.bandwidth import bandwidth_note, rms_bandwidth

from common import AFDM9, DT, GRID, PLAIN, at, close, family, label

HALF = Allocation(nulls=range(32, 96))


@pytest.mark.parametrize("waveform", family(128, 2), ids=label)
def test_a_full_band(waveform):
    assert rms_bandwidth(Link(waveform)) * DT == close(12**-0.5, 0.01)


@pytest.mark.parametrize("band", ["centered", "positive"])
@pytest.mark.parametrize("waveform", [PLAIN, AFDM9, LinearChirp(**GRID, bandwidth=0.3 / DT)], ids=label)
def test_it_sets_the_delay_bound(waveform, band):
    link = Link(waveform, CyclicChannel(band))
    bound = crb(link, at(1.3, 0), snr_db=0, symbols=HALF, known="doppler")
    assert 1 / (2 * np.pi * rms_bandwidth(link, HALF) * np.sqrt(2 * 128)) == close(bound.delay_std, 0.01)


def test_the_note_names_the_extremes():
    found = {each.label: rms_bandwidth(Link(each), HALF) for each in (AFDM9, PLAIN)}
    assert "from 2.77 MHz for OFDM to 5.5" in bandwidth_note(found)
    assert bandwidth_note({"a": 1.0, "b": 1.09}) is None
    assert bandwidth_note({str(k): rms_bandwidth(Link(PLAIN), Pilot(k)) for k in (0, 37)}) is None
