import numpy as np
import pytest

from bounds import crb
from estimators import MaximumLikelihood, SearchWindow
from scenarios import Scenario
from waveforms import GFDM, QAM, DopplerDivision, LinearArray, Link, Target, TimeDivision

from common import close, family, label, rng, study, window

ARRAYS = {"rx_array": LinearArray(2), "tx_array": LinearArray(3, spacing=1)}


@pytest.mark.parametrize("waveform", family(16, 6), ids=label)
def test_what_each_element_sends_in_time(waveform):
    link = Link(waveform, **ARRAYS)

    def in_time(source):
        return waveform.synthesize(link.random_symbols(rng(), 2, source).reshape(2, 3, 6, 16))

    turns = (abs(in_time(TimeDivision())) ** 2).mean(axis=(0, 3))
    assert np.array_equal(turns > 1e-9, np.tile(np.eye(3), 2))
    assert turns.mean() == close(1, 1e-9)
    sent = in_time(DopplerDivision(QAM(16)))
    steps = np.exp(2j * np.pi * np.outer(range(3), range(6)) / 3)[..., None]
    assert sent == pytest.approx(sent[:, :1] * steps)


@pytest.mark.parametrize("source", [TimeDivision(), DopplerDivision()])
@pytest.mark.parametrize("waveform", family(16, 12)[:2], ids=label)
def test_ml_is_on_the_bound_of_the_virtual_array(waveform, source):
    link = Link(waveform, **ARRAYS)
    target = Target(60e-9, 2e4, angle=0.3)
    reach = window((0, 3), (-0.1, 0.1), waveform)
    ml = MaximumLikelihood(SearchWindow(reach.delay, reach.doppler, angle=(-1, 1)))
    results = study(link, ml, targets=target, symbols=source, snr_db=0, trials=150).run()
    assert results.column("ratio") == close(1, 0.17)
    assert results.rows[2].frame_crb == close(crb(link, target, snr_db=0, symbols=source).angle_std, 0.01)
    plain = crb(Link(waveform, rx_array=LinearArray(6)), target, snr_db=-10 * np.log10(3))
    assert results.rows[2].frame_crb == close(plain.angle_std, 0.05)


def test_a_linear_waveform_one_stream_too_few_symbols_and_files():
    gfdm = Link(GFDM(n_subcarriers=8, n_symbols=3, sample_rate=1e6), **ARRAYS)
    assert np.count_nonzero(gfdm.random_symbols(rng(), source=TimeDivision())) == 24
    lone = Link(family(16, 2)[1])
    assert np.array_equal(lone.random_symbols(rng(), source=TimeDivision()), lone.random_symbols(rng()))
    with pytest.raises(ValueError, match="needs a symbol for each of 3 streams, but n_symbols=2"):
        Link(lone.waveform, **ARRAYS).random_symbols(rng(), source=TimeDivision())
    with pytest.raises(ValueError, match="the same data on every stream"):
        crb(Link(family(16, 3)[1], **ARRAYS), Target(0), snr_db=0, symbols=TimeDivision(), data="unknown")
    content = {
        "preset": "paper",
        "symbols": {"type": "time-division", "source": {"type": "qam", "order": 16}},
    }
    assert set(next(Scenario(content)._builders()).builder.links.sources.values()) == {TimeDivision(QAM(16))}
