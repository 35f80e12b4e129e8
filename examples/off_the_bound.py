"""Why is my RMSE not on the bound? Five causes, one run each."""

import matplotlib.pyplot as plt

from estimators import MatchedFilter, MaximumLikelihood, Periodogram, SearchWindow
from scenarios import MonteCarlo, UniformTargets, preset
from waveforms import OFDM, ChirpChannel, CyclicChannel, Link, Target

point = preset("paper")
afdm = Link(point.afdm)
ml = MaximumLikelihood(point.window)
high_snrs = range(0, 41, 10)
ofdm = Link(OFDM(**{**point.grid, "n_symbols": 8}), CyclicChannel())
slow_window = SearchWindow(point.window.delay, (-67e3, 67e3))

# For each cause: the link, the estimators, the targets and the SNRs.
causes = {
    "Threshold": (afdm, {"ML": ml}, UniformTargets(point.window), range(-20, 1, 2)),
    "Grid floor": (
        afdm,
        {"grid of 1/8 cell": MatchedFilter(point.window, oversampling=8), "ML": ml},
        point.target,
        high_snrs,
    ),
    "Inter-carrier interference": (
        ofdm,
        {"periodogram": Periodogram(slow_window), "ML": MaximumLikelihood(slow_window)},
        Target(point.target.delay, 50e3),
        high_snrs,
    ),
    "Channel mismatch": (
        afdm,
        {"assumes cyclic": MaximumLikelihood(point.window, channel=CyclicChannel()), "ML": ml},
        point.target,
        high_snrs,
    ),
    "The wrong bound": (Link(point.afdm, ChirpChannel.lyu_shi()), {"ML": ml}, point.target, [15, 20]),
}

_, axes = plt.subplots(2, 3, figsize=(17, 10), layout="constrained")
for ax, (cause, (link, estimators, targets, snr_db)) in zip(axes.flat, causes.items(), strict=False):
    study = MonteCarlo(
        links={link.waveform.label: link}, estimators=estimators, targets=targets, snr_db=snr_db, trials=1000
    )
    results = study.run().select(parameter="delay")
    print(f"\n== {cause} ==\n{results}")
    results.plot(ax=ax).set_title(cause)
axes.flat[-1].remove()
plt.savefig("off_the_bound.png", dpi=120)
