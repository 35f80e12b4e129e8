from itertools import chain

import numpy as np
import pytest

from scenarios import Results
from scenarios._results.intervals import rate_interval, rmse_interval
from scenarios._results.row import Row


def _curve(
    link, stds=None, *, snrs=(0, 10, 20, 30), trials=2000, seed=0, draw=None, detected=None, **columns
):
    """Rows whose errors are drawn with `stds`, which default to the bound: 1 ns at 0 dB, unless given."""
    rng, rows = np.random.default_rng([seed, *link.encode()]), []
    bound = columns.pop("bound", 1e-9)
    for k, snr_db in enumerate(snrs):
        crb = bound * 10 ** (-snr_db / 20)
        errors = (crb if stds is None else stds[k]) * (
            rng.standard_normal(trials) if draw is None else draw(rng)
        )
        own = dict(zip(("rmse", "rmse_low", "rmse_high"), rmse_interval(errors), strict=True))
        own |= {"frame_crb": crb, "averaged_crb": crb, "ratio": own["rmse"] / crb, "outlier_rate": 0.0}
        for name, rate in () if detected is None else (("detection", detected[k]), ("false_alarm", 0.01)):
            names = (f"{name}_{part}" for part in ("rate", "low", "high"))
            own |= dict(zip(names, rate_interval(rate, trials), strict=True))
        own |= {"setting": {}, "waveform": link, "channel": "cyclic", "estimator": "ML", "failures": 0}
        own |= {"target": 0, "parameter": "delay", "unit": "s"}
        rows.append(Row(link=link, snr_db=float(snr_db), trials=trials, **own | columns))
    return rows


@pytest.fixture(scope="session")
def curve():
    """Makes the rows of one curve, whose truth a test then knows."""
    return _curve


@pytest.fixture(scope="session")
def results_of():
    """Makes results of such curves."""
    return lambda *curves, notes=(): Results(tuple(chain(*curves)), tuple(notes), {}, 0, {})
