import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb
from estimators import Estimate, Estimator, MatchedFilter, PilotAidedML, SearchWindow
from scenarios import StudyWarning, Sweep
from waveforms import AFDM, OFDM, ChirpChannel, CyclicChannel, LinearArray, Link, PilotFrame, Target

from common import close, study
from scripted import Scripted, spy

GRID = {"n_subcarriers": 32, "sample_rate": 1e6, "prefix_length": 4}
LINKS = {"AFDM": Link(AFDM.from_wraps(3, **GRID), CyclicChannel()), "OFDM": Link(OFDM(**GRID))}
FRAMES = {
    "AFDM": PilotFrame.embedded(LINKS["AFDM"].waveform, guard=6, pilot_share=0.25),
    "OFDM": PilotFrame.comb(LINKS["OFDM"].waveform, spacing=4, pilot_share=0.25),
}
PAIR = [Target(1.3e-6, 9e3), Target(2.6e-6, -2e4, 0.7j)]


def unknown(estimator, name="AFDM", **options):
    defaults = {"targets": PAIR[0], "symbols": FRAMES[name], "data": "unknown", "trials": 10}
    return study(LINKS[name], estimator, **defaults | options)


def answering(targets):
    def answer(received, symbols):
        fields = ("delay", "doppler", "gain", "angle")
        return Estimate(**{key: [[getattr(one, key) for one in targets]] * len(received) for key in fields})

    return Scripted(answer)


def test_no_estimator_can_reach_the_data():
    calls = []

    @attrs.frozen
    class Spy(Estimator):
        told: tuple = ()

        def with_frame(self, frame):
            return Spy((*self.told, frame))

        def with_noise_power(self, noise_power):
            return Spy((*self.told, noise_power))

        def estimate(self, link, received, symbols):
            calls.append((link, *self.told, received, symbols))
            return Estimate(*np.zeros((2, len(received))))

    unknown(Spy(), links=LINKS, symbols=FRAMES, targets=Target(0), gain_phase="fixed", snr_db=100).run()
    for name, (link, frame, noise_power, received, symbols) in zip(LINKS, calls[-2:], strict=True):
        assert (link, frame, noise_power) == (LINKS[name], FRAMES[name], close(1e-10, 1e-9))
        assert symbols.base is None  # no view of a larger array
        assert np.array_equal(symbols, np.tile(frame.pilots, (10, 1)))
        assert_allclose(np.abs(received - symbols) ** 2, np.tile(frame.data_power, (10, 1)), atol=1e-3)
    seen = []
    unknown(spy(seen)).run()
    assert all(np.all(symbols == FRAMES["AFDM"].pilots) for _, symbols in seen)


@pytest.mark.parametrize("name", LINKS)
def test_rows_hold_both_bounds(name):
    results = unknown(answering(PAIR[::-1]), name, targets=PAIR, snr_db=[5, 25], snr_reference=10).run()
    for data, column in {"known": "averaged_crb", "unknown": "unknown_data_crb"}.items():
        bound = crb(LINKS[name], PAIR, snr_db=[-15, 5], symbols=FRAMES[name], data=data)
        assert_allclose(results.select(parameter="delay").column(column), bound.delay_std.ravel(), rtol=1e-9)
    row = unknown(answering([Target(1e-6)]), name).run().rows[0]
    assert (row.ratio, row.normalised_rmse) == close([0.3e-6 / row.unknown_data_crb] * 2, 1e-9)


@pytest.mark.filterwarnings("ignore:.*a few trials dominate")
def test_a_varying_scene_has_each_trials_own_bound(monkeypatch):
    case = unknown(answering([Target(1e-6)]), fluctuation="swerling3", trials=6)
    sizes = np.abs(next(case._cases({})).job.targets(0, 6).gains[:, 0])
    options = {"snr_db": 10 + 20 * np.log10(sizes), "symbols": FRAMES["AFDM"], "data": "unknown"}
    variances = crb(LINKS["AFDM"], PAIR[0], **options).delay_std ** 2
    row = case.run().rows[0]
    assert row.unknown_data_crb == close(np.sqrt(variances.mean()), 1e-9)
    assert row.normalised_rmse == close(0.3e-6 * np.sqrt(np.mean(1 / variances)), 1e-9)
    monkeypatch.setattr("scenarios._study.scene_bounds._WORK", 0)
    with pytest.warns(StudyWarning, match="those of the first 8 trials"):
        attrs.evolve(case, trials=9).run()


def test_pilot_aided_ml_is_judged_against_the_unknown_data_bound():
    ml = PilotAidedML(SearchWindow((0.5e-6, 2e-6), (-3e4, 3e4)))
    row = unknown(ml, snr_db=20, trials=500).run().rows[0]
    assert row.ratio == close(1, 0.15)
    assert row.rmse > 1.5 * row.frame_crb
    assert 1e-4 < row.channel_nmse < 1e-2


def test_past_the_size_limit_the_study_runs_without_that_bound():
    link = Link(OFDM(**GRID | {"n_subcarriers": 4096}), ChirpChannel())
    frame = PilotFrame.block(attrs.evolve(link.waveform, n_symbols=2))
    case = unknown(
        spy([]),
        links={"big": attrs.evolve(link, waveform=attrs.evolve(link.waveform, n_symbols=2))},
        symbols=frame,
        trials=1,
    )
    with pytest.warns(StudyWarning, match="no unknown-data bound.*past the limit"):
        row = case.run().rows[0]
    assert (row.unknown_data_crb, row.ratio) == (None, None)
    assert row.frame_crb > 0


@pytest.mark.parametrize(
    ("size", "array", "tolerance"), [(32, None, 1e-9), (32, LinearArray(3), 1e-9), (128, None, 0.01)]
)
def test_the_channel_error_is_that_of_the_dense_matrices(size, array, tolerance):
    link = Link(OFDM(**GRID | {"n_subcarriers": size}), rx_array=array)
    guess = [Target(2.5e-6, -2.1e4, 0.6j, angle=0.1), Target(1.35e-6, 8e3, 1.1)]
    options = {"links": {"it": link}, "symbols": PilotFrame.comb(link.waveform), "gain_phase": "fixed"}
    row = unknown(answering(guess), targets=PAIR, trials=40, **options).run().rows[0]
    true = link.matrix(PAIR)
    assert row.channel_nmse == close(
        (np.linalg.norm(link.matrix(guess) - true) / np.linalg.norm(true)) ** 2, tolerance
    )


def test_the_channel_error_needs_gains_and_counts_a_miss_as_no_path():
    def silent(received, symbols):
        return Estimate(*np.full((3, len(received), 2), np.nan), detected=False)

    results = unknown(None, estimators={"no gains": spy([]), "nothing found": Scripted(silent)}).run()
    assert results.select(parameter="delay").column("channel_nmse").tolist() == [None, close(1, 1e-12)]


def test_a_sweep_over_the_pilot_share_resumes_and_is_not_the_study_of_known_data(
    tmp_path, blocks_run, no_figures
):
    def build(share, data="unknown"):
        frame = PilotFrame.comb(LINKS["OFDM"].waveform, pilot_share=share)
        return unknown(answering(PAIR[:1]), "OFDM", symbols=frame, data=data)

    sweep = Sweep(build, {"share": [0.1, 0.9]})
    results = sweep.run(out=tmp_path)
    assert (sweep.run(out=tmp_path).rows, len(blocks_run)) == (results.rows, 2)
    low, high = results.select(parameter="delay").column("unknown_data_crb")
    assert low > 2 * high
    with pytest.raises(FileExistsError):
        Sweep(lambda share: build(share, "known"), sweep.values).run(out=tmp_path)


def test_a_setting_without_pilots_is_skipped():
    def build(share):
        frame = PilotFrame.comb(LINKS["OFDM"].waveform, pilot_share=share)
        return unknown(MatchedFilter(SearchWindow((0, 4e-6), (-5e4, 5e4))), "OFDM", symbols=frame)

    with pytest.warns(StudyWarning, match="share = 0: skipped it. The frame has no pilots"):
        assert set(Sweep(build, {"share": [0, 0.5]}).run().column("share")) == {0.5}
