"""The studies whose folders lie beside this file, as the first release wrote them. Never edit it."""

import attrs

from estimators import MatchedFilter, MaximumLikelihood, Periodogram, SearchWindow
from scenarios import MonteCarlo, Sweep, UniformTargets
from waveforms import OFDM, QAM, Allocation, DFTSpreadOFDM, LinearChirp, Link, Target

GRID = {"n_subcarriers": 16, "n_symbols": 2, "sample_rate": 1e6, "prefix_length": 4}
SIDES = {"delay": (0, 4e-6), "doppler": (-1.5e4, 1.5e4)}
WINDOW, TARGET = SearchWindow(**SIDES), Target(1.3e-6, 4e3)


@attrs.frozen
class Car(Target):
    colour: str = "red"


@attrs.frozen
class Bearing(Target):
    """Its own `angle` is older than that of `Target`."""

    angle: float = 0.0


class Road(SearchWindow):
    pass


@attrs.frozen
class Radio(Link):
    pass


@attrs.frozen(kw_only=True)
class Sweeper(LinearChirp):
    pass


@attrs.frozen(kw_only=True)
class Uplink(DFTSpreadOFDM):
    pass


class Wrapped(MaximumLikelihood):
    pass


def study(**changes):
    plain = {
        "links": {"OFDM": Link(OFDM(**GRID))},
        "estimators": {"ML": MaximumLikelihood(WINDOW)},
        "targets": TARGET,
        "snr_db": 10,
        "trials": 50,
        "seed": 3,
    }
    return MonteCarlo(**plain | changes)


STUDIES = {
    "untouched": study(
        estimators={
            "ML": MaximumLikelihood(WINDOW),
            "grid": MatchedFilter(WINDOW),
            "classic": Periodogram(WINDOW),
        }
    ),
    "uniform": study(targets=UniformTargets(SearchWindow((1e-6, 3e-6), (-1e4, 1e4))), symbols=QAM(16)),
    "subclasses": study(
        links={"chirp": Radio(Sweeper(**GRID)), "uplink": Link(Uplink(**GRID))},
        estimators={"grid": MatchedFilter(Road(**SIDES))},
        targets=Car(1.3e-6),
    ),
    "carrier": Sweep(lambda carrier: study(targets=Bearing(1.3e-6, carrier * 100)), {"carrier": [28]}),
    "weak-pair": study(
        estimators={"ML": MaximumLikelihood(WINDOW, n_targets=2)},
        targets=[TARGET, Target(3e-6, -8e3, 0.01)],
    ),
    "sparse": study(symbols=Allocation(nulls=range(2, 12))),
    "below-threshold": study(snr_db=-10),
    "wrapped": study(estimators={"ML": Wrapped(WINDOW)}),
}
