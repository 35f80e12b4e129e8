"""What every kind of result can do."""

import pytest
from matplotlib.colors import to_hex
from scipy.io import loadmat

from estimators import MaximumLikelihood
from scenarios import Sweep, bit_error_rate, tradeoff
from waveforms import CyclicChannel, Link, PilotFrame

from common import at, small, study, window

LINKS = dict.fromkeys(("a", "=b"), Link(small(), CyclicChannel()))
ML = MaximumLikelihood(window((0, 3), (-1, 1), small()))
KINDS = {
    "study": lambda snr: study(
        None, ML, links=LINKS, targets=at(1, 0.2, 1, small()), snr_db=snr, trials=2
    ).run(),
    "tradeoff": lambda snr: tradeoff(
        LINKS, at(1, 0.2, 1, small()), snr_db=snr, symbols=PilotFrame.comb(small()), pilot_shares=[0.2, 0.5]
    ),
    "bits": lambda snr: bit_error_rate(LINKS, snr_db=snr, trials=5),
}


@pytest.mark.parametrize("kind", KINDS)
def test_select_join_and_store(kind, tmp_path):
    one = KINDS[kind](3)
    assert set(one.select(link="=b").column("link")) == {"=b"}
    assert one.select(link=["a", "=b"], snr_db=lambda level: level > 0) == one
    joined = one.join(KINDS[kind](3))
    assert list(dict.fromkeys(joined.column("link"))) == ["run 1: a", "run 1: =b", "run 2: a", "run 2: =b"]
    assert "new: a" in str(one.join(one, names=["old", "new"]))
    assert one.select(link="a").join(one.select(link="=b")).rows == one.rows
    joined.save(tmp_path / "t.json")
    assert type(one).load(tmp_path / "t.json") == joined
    joined.to_mat(tmp_path / "t.mat")
    assert list(loadmat(tmp_path / "t.mat", simplify_cells=True)["results"]) == list(joined.columns)
    one.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[-1].startswith("'=b,")
    for bad, message in [
        (lambda: one.select(link=["a", "c"]), "matches no row"),
        (lambda: one.join(one, names=["same", "same"]), "2 distinct names"),
        (lambda: one.join(one.rows), f"is not a {type(one).__name__}"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            bad()
    pytest.importorskip("pandas")
    assert joined.to_pandas().shape == (len(joined.rows), len(joined.columns))


def test_joined_curves_all_have_their_own_colour(curve, results_of):
    run = results_of(*(curve(name) for name in "ABCDEF"))
    panel = run.join(run, run, run).plot()
    assert len({to_hex(each.lines[0].get_color()) for each in panel.containers}) == 24


def test_a_sweep_may_hide_only_a_column_that_records_an_input():
    Sweep(study, {"carrier": [1e9], "bits": [4]})
    for name in ("rmse", "detector"):
        with pytest.raises(ValueError, match="column of the results"):
            Sweep(study, {name: [1]})


def test_a_sweep_joins_a_plain_study(curve, results_of):
    swept = results_of(*(curve("AFDM", setting={"C": wraps}) for wraps in (1, 9)))
    joined = swept.join(results_of(curve("OFDM"), notes=["hello"]))
    assert (set(joined.column("link")), joined.notes) == ({"C = 1, AFDM", "C = 9, AFDM", "OFDM"}, ("hello",))
    assert "OFDM" in joined.summary()


@pytest.mark.parametrize(("bounds", "wanted"), [([], []), ("averaged_crb", ["root CRB, averaged"])])
def test_a_figure_draws_the_bounds_asked_for(curve, results_of, bounds, wanted):
    results = results_of(curve("A"))
    assert [text.get_text() for text in results.plot(bounds=bounds).figure.legends[0].get_texts()] == [
        "ML",
        *wanted,
    ]
    with pytest.raises(ValueError, match="bounds='crb' is unknown"):
        results.plot(bounds="crb")


def test_a_trade_off_after_selecting_one_target():
    found = KINDS["tradeoff"](10).select(target=0, parameter="delay")
    assert "path 0" in str(found)
    (few,), (all_,) = found.plot(bounds="unknown_data_crb"), found.plot()
    assert len(all_.lines) - len(few.lines) == 2
