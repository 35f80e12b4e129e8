import attrs
import numpy as np
import pytest

from bounds import crb
from waveforms import Allocation, CyclicChannel, LinearChirp, Link, Pilot
from waveforms._metrics.bandwidth import rms_bandwidth, unequal_frames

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
    (note,) = unequal_frames({waveform.label: (Link(waveform), HALF) for waveform in (AFDM9, PLAIN)})
    assert "from 2.77 MHz for OFDM to 5.5" in note
    assert not unequal_frames(
        {"a": (Link(PLAIN), None), "b": (Link(attrs.evolve(PLAIN, sample_rate=1.09 / DT)), None)}
    )
    assert not unequal_frames({str(k): (Link(PLAIN), Pilot(k)) for k in (0, 37)})
