"""Processor time of every feature, at a small size and at ten times that.

    OMP_NUM_THREADS=1 python benchmarks/features.py [--scale K] [--limit SECONDS] [NAME ...]

A NAME selects the features whose names contain it. Each run has a process of its own, with a terminal for
its progress bars, so this needs Linux or macOS. The time includes making the input, and a command's start-up.

The last columns are for the larger size. "Floor" is the time of the FFTs and solves that a plain method
needs, from a rough count and this machine's measured speed. "Gap" is the time over that floor, and "silent"
the longest time without any output. The report ends with the largest gaps.
"""

import argparse
import importlib
import io
import os
import pty
import resource
import sys
import tempfile
import termios
import time
import timeit
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np
import scipy.fft
from matplotlib.figure import Figure

import bounds as b
import estimators as e
import scenarios as s
import waveforms as w

SPACING = 60e3
CARRIER = 24e9
NOTICEABLE = 0.5  # seconds: nobody waits for less, so a shorter run is left out of the ranking

# The inputs. Most features run on a frame of 96 × 4, and then of 960 × 4. `k` is 1 or 10.


def grid(k: int, n_symbols: int = 4) -> dict:
    size = 96 * k
    return {"n_subcarriers": size, "n_symbols": n_symbols, "prefix_length": 10, "sample_rate": size * SPACING}


def ofdm(k: int, channel: w.Channel | None = None, **parts) -> w.Link:
    return w.Link(w.OFDM(**grid(k)), channel or w.BandLimitedChannel(), **parts)


def afdm(k: int, channel: w.Channel | None = None, **parts) -> w.Link:
    return w.Link(w.AFDM.from_wraps(3, **grid(k, 1)), channel or w.BandLimitedChannel(), **parts)


def comb(link: w.Link) -> w.PilotFrame:
    return w.PilotFrame.comb(link.waveform, spacing=4, pilot_share=0.3)


def embedded(link: w.Link) -> w.PilotFrame:
    return w.PilotFrame.embedded(link.waveform, guard=36)


def paths(link: w.Link, count: int = 1) -> list[w.Target]:
    rows = [(3.7, 0.083, 1, 0.4), (6.2, -0.14, 0.6j, -0.3), (1.1, 0.02, -0.5, 0.1)][:count]
    rate = link.waveform.sample_rate
    has_array = link.rx_array is not None or link.tx_array is not None
    return [w.Target(d / rate, v * SPACING, gain, angle=angle * has_array) for d, v, gain, angle in rows]


def window(link: w.Link) -> e.SearchWindow:
    sides = {}
    if link.rx_array is not None:
        sides["angle"] = (-1.2, 1.2)
    if isinstance(link.rx_array, w.PlanarArray):
        sides["elevation"] = (-0.9, 0.9)
    if link.accelerating:
        sides["doppler_rate"] = (-2e8, 2e8)
    if link.near_field:
        sides["distance"] = (1, 100)
    return e.SearchWindow((0, 9 / link.waveform.sample_rate), (-0.3 * SPACING, 0.3 * SPACING), **sides)


def scene(link: w.Link) -> w.UniformTargets:
    return w.UniformTargets(window(link), gains=[1, 0.6], separation=1, resolution=link.resolution)


def fading(link: w.Link) -> w.Multipath:
    profile = w.Multipath.profile("TDL-A", delay_spread=0.8 / link.waveform.sample_rate, max_doppler=900)
    return attrs.evolve(profile, angles=np.sin(np.arange(len(profile.delays)))) if link.rx_array else profile


def cluttered(k: int) -> w.Link:
    return ofdm(k, clutter=w.Clutter(delay=(0, 8 / (96 * k * SPACING)), power=300, doppler_std=150))


def near_field(elements: int) -> w.Link:
    return ofdm(1, rx_array=w.LinearArray(elements), carrier=CARRIER, near_field=True)


def nr(n_symbols: int) -> w.Link:
    return w.Link(w.NewRadio(numerology=1, resource_blocks=51, n_symbols=n_symbols), carrier=3.5e9, **LINE)


def frames(link: w.Link, count: int, snr_db: float = 8, source=None, n_paths: int = 1) -> tuple:
    """Return received frames, and the symbols that their receiver knows."""
    rng = np.random.default_rng(7)
    symbols = link.random_symbols(rng, count, source)
    received = link.receive(symbols, paths(link, n_paths), snr_db=snr_db, rng=rng)
    return received, symbols if source is None else source.pilots


def pairs(pilots: bool = False, **parts) -> dict:
    """Return the arguments that place three stations around an area."""
    link = w.Link(w.OFDM(n_subcarriers=48, n_symbols=2, prefix_length=12, sample_rate=4e6), **parts)
    places = {(-120, -70, 20): 0.5, (130, -60, 30): 2.7, (10, 140, 25): -1.6}
    stations = [w.RadarPair(link, place, carrier=5.9e9, broadside=facing) for place, facing in places.items()]
    unknown = {"symbols": comb(link), "data": "unknown"} if pilots else {}
    return {"pairs": stations, "snr_db": 12, **unknown}


PANEL = {"rx_array": w.PlanarArray(3, 4)}
LINE = {"rx_array": w.LinearArray(6)}
SQUINT = {**LINE, "carrier": CARRIER}
NOISY = {"impairments": [w.PhaseNoise(200)]}
STAGES = [w.RappAmplifier(5), w.PhaseNoise(200), w.FrequencyOffset(900), w.IQImbalance(0.4, 0.03)]
ROUGH = {"impairments": STAGES}
BUILDINGS = {"clutter": w.Clutter(delay=(0, 2e-6), power=300, doppler_std=150)}
PRACTICAL = {"csi": "estimated", "constellation": w.QAM(16), "receiver": "lmmse"}
SINRS = {"sinrs_db": [0, 8], "trials": 20}

# The uses.


def bound(link: w.Link, count: int = 1, **options) -> None:
    b.crb(link, paths(link, count), snr_db=12, **options)


def unknown(link: w.Link, layout: Callable) -> None:
    bound(link, 3, symbols=layout(link), data="unknown")


def misspecified(link: w.Link, count: int = 1) -> None:
    assumed = attrs.evolve(link, impairments=(), carrier=None)
    b.misspecified_crb(link, paths(link, count), snr_db=12, assumed=assumed)


def ziv_zakai(link: w.Link) -> None:
    b.ziv_zakai(link, window(link), snr_db=range(-40, 11, 5))


def rate(link: w.Link, layout: Callable, targets: Callable, **options) -> None:
    b.achievable_rate(link, targets(link), snr_db=12, symbols=layout(link), **options)


def estimate(kind: type, link: w.Link, count=20, snr_db=8, layout: Callable | None = None, **options) -> None:
    source = layout(link) if layout else None
    estimator = kind(window(link), **options).with_noise_power(10 ** (-snr_db / 10))
    if source is not None:
        estimator = estimator.with_frame(source)
    estimator.estimate(link, *frames(link, count, snr_db, source, options.get("n_targets", 1)))


def ml(link: w.Link, count: int = 20, snr_db: float = 8, **options) -> None:
    estimate(e.MaximumLikelihood, link, count, snr_db, **options)


def near_threshold(elements: int) -> None:
    """Search with a panel of this size, at an SNR of 12 dB after the matched filter."""
    rows = 4 if elements < 100 else 12
    ml(ofdm(1, rx_array=w.PlanarArray(rows, elements // rows)), 5, 12 - 10 * np.log10(384 * elements))


def pilot_aided(link: w.Link, layout: Callable, n_targets: int) -> None:
    estimate(e.PilotAidedML, link, 5, 12, layout, n_targets=n_targets)


def detection(link: w.Link) -> None:
    e.Detector(window(link)).detection_probability(link, paths(link)[0], snr_db=range(-30, 0))


def study(link: w.Link, targets: Callable = paths, trials: int = 50, n_targets: int = 1) -> s.Results:
    estimators = {"ML": e.MaximumLikelihood(window(link), n_targets)}
    return s.MonteCarlo(
        links={"link": link}, estimators=estimators, targets=targets(link), snr_db=[-5, 5, 15], trials=trials
    ).run()


def bit_errors(link: w.Link, detector: e.DataDetector, targets: Callable = fading) -> None:
    s.bit_error_rate({"link": link}, targets(link), snr_db=[5, 15], trials=10, detectors={"it": detector})


def track(steps: int, **deployment) -> None:
    turn = np.linspace(0, 4, steps)
    positions = np.column_stack([55 * np.cos(turn), 40 * np.sin(turn), 45 + 3 * turn])
    velocities = np.gradient(positions, 40 / steps, axis=0)
    motion = {"interval": 40 / steps, "acceleration_density": 2, "prior_std": (20, 5)}
    b.tracking_crb(positions=positions, velocities=velocities, **motion, **pairs(**deployment))


def coverage(places: int, **deployment) -> s.Coverage:
    area = ((-90, 90), (-50, 110))
    return s.coverage_map(area=area, height=45, points=round(places**0.5), **pairs(**deployment))


def locate(count: int) -> None:
    stations = pairs(**PANEL)["pairs"]
    rng = np.random.default_rng(7)
    estimates = []
    covariances = []
    for pair in stations:
        target = pair.target((20, 10, 45), (4, 2, 0))
        covariances.append(b.crb(pair.link, target, snr_db=12))
        noisy = {}
        for name in ("delay", "doppler", "angle", "elevation"):
            noisy[name] = rng.normal(getattr(target, name), getattr(covariances[-1], f"{name}_std"), count)
        estimates.append(e.Estimate(**noisy))
    e.locate(stations, estimates, covariances=covariances)


def precode(function: Callable, elements: int, **options) -> None:
    link = afdm(1, tx_array=w.LinearArray(elements), **LINE)
    users = link.tx_array.steering([-0.8, -0.25, 0.9])
    function(link, paths(link, 2), snr_db=0, users=users, user_snr_db=18, **options)


def short_link(size: int) -> w.Link:
    return w.Link(w.OFDM(n_subcarriers=size, prefix_length=9, sample_rate=size * SPACING), w.CyclicChannel())


def tradeoff(shares: int) -> None:
    link = short_link(48)
    options = {"symbols": comb(link), "pilot_shares": np.linspace(0.1, 0.7, shares), "trials": 0}
    s.tradeoff({"comb": link}, paths(link, 2), snr_db=12, **options)


def design(size: int) -> None:
    s.design_frame(short_link(size), paths(short_link(size), 2), snr_db=12, min_rate=0.8, trials=0)


def capture(samples: int) -> None:
    """Write a reference and a capture that holds it once, into the current folder."""
    rng = np.random.default_rng(7)
    waveform = afdm(2).waveform
    s.write_frame("reference.npy", waveform, waveform.random_symbols(rng))
    reference = np.load("reference.npy")
    noise = 0.3 * rng.standard_normal(2 * samples, np.float32).view(np.complex64)
    noise[4321 : 4321 + len(reference)] += reference
    np.save("capture.npy", noise)


def search(samples: int) -> None:
    capture(samples)
    s.find_occurrences(s.open_capture("capture.npy", sample_rate=1e7), s.open_capture("reference.npy"))


def drawn(plot: Callable, *arguments) -> None:
    figure = Figure()
    plot(*arguments, ax=figure.add_subplot())
    figure.savefig(io.BytesIO())


def drawn_map(plot: Callable, link: w.Link) -> None:
    received, symbols = frames(link, 1)
    drawn(plot, link, received[0], symbols[0], window(link))


def command(line: str, scenario: str = "") -> None:
    """Replace this process with the command. It finds the text `scenario` in the file in.toml."""
    Path("in.toml").write_text(scenario)
    start = "import sys; from scenarios._cli import main; sys.exit(main())"
    environment = {**os.environ, "PYTHONPATH": str(Path(w.__file__).resolve().parents[1])}
    os.execve(sys.executable, [sys.executable, "-c", start, *line.split()], environment)


def estimate_command(samples: int) -> None:
    capture(samples)
    command("estimate capture.npy --reference reference.npy --sample-rate 1e7")


LINKS = """
grid = { N = 96, M = 2, P = 12, sample_rate = 4e6, carrier = 5.9e9 }
waveforms = ["ofdm"]
snr_db = 12
"""
STUDY = LINKS + "targets = [{ delay_samples = 3.7 }]\nwindow = { doppler_bins = [-1, 1] }\ntrials = %d"
SITE = LINKS + 'rx_array = "3x4"\npairs = [{ tx = [-120, -70, 20] }, { tx = [-90, 80, 30] }]\n'
MAP = SITE + "[coverage]\nx = [-50, 90]\ny = [-50, 110]\nheight = 45\npoints = %d"
TRACK = SITE + (
    "[track]\nstart = [0, 0, 45]\nvelocity = [2, 1, 0]\ninterval = 0.01\n"
    "acceleration_density = 2\nprior_std = [20, 5]\nsteps = %d"
)
OUT = "--out results"
ALONE = f"{OUT} --workers 1"
DESIGN = f"design {ALONE} --trials 0"

# The floors, in seconds.


@cache
def ffts(count: float, length: int = 3840) -> float:
    """Return the time of `count` complex FFTs. The default length is that of the larger frame."""
    rows = np.ones((max(1, 2**16 // length), length), complex)
    return count * min(timeit.repeat(lambda: scipy.fft.fft(rows), number=1, repeat=5)) / len(rows)


@cache
def solves(count: float, size: int) -> float:
    """Return the time of `count` complex inverses of `size` × `size`."""
    matrices = np.tile(np.eye(size) + 0.01j, (max(1, 2**14 // size**2), 1, 1))
    return count * min(timeit.repeat(lambda: np.linalg.inv(matrices), number=1, repeat=3)) / len(matrices)


# An echo costs 3 FFTs, and with its two derivatives about 8. A fit takes 5 steps, a map about 20 FFTs, and a
# solve by conjugate gradients 20 steps of 6 FFTs for each path.
ECHO = 3
JACOBIAN = 8
FIT = 5 * JACOBIAN
ML = 20 + FIT
SOLVE = 20 * 6
AVERAGE = 273 * JACOBIAN  # a mean over 2²⁰ symbols, which is accurate to 0.1%
FIGURE = 0.15  # seconds for Matplotlib to draw and save plain axes
START = 0.4  # seconds to import NumPy and SciPy
REPORT = START + 4 * FIGURE

N = "subcarriers"
# Each row holds what grows, the run that multiplies it by k, and the floor for k = 10.
FEATURES: dict[str, tuple[str, Callable[[int], object], float]] = {
    "crb": (N, lambda k: bound(ofdm(k), 3), ffts(9 * 24)),
    "crb chirp channel": (N, lambda k: bound(afdm(k, w.ChirpChannel())), solves(1, 480)),
    "crb panel": (N, lambda k: bound(ofdm(k, **PANEL), 3), ffts(9 * 24)),
    "crb streams": (N, lambda k: bound(ofdm(k, tx_array=w.LinearArray(4), **LINE), 3), ffts(9 * 24)),
    "crb pilots": (N, lambda k: bound(ofdm(k), symbols=comb(ofdm(k))), ffts(AVERAGE)),
    "crb accelerating": (N, lambda k: bound(ofdm(k, accelerating=True), 3), ffts(3 * AVERAGE)),
    "crb carrier": (N, lambda k: bound(ofdm(k, carrier=CARRIER), 3), ffts(6 * AVERAGE)),
    "crb squint": (N, lambda k: bound(ofdm(k, **SQUINT), 3), ffts(9 * AVERAGE)),
    "crb NR carrier": ("symbols", lambda k: bound(nr(28 * k)), ffts(6 * 3 * JACOBIAN, 2**18)),
    "crb FBMC": (N, lambda k: bound(w.Link(w.FBMC(**grid(k) | {"prefix_length": 0}))), ffts(AVERAGE)),
    "crb GFDM": (N, lambda k: bound(w.Link(w.GFDM(**grid(k, 5)))), ffts(AVERAGE)),
    "crb pulse-shaped": (N, lambda k: bound(w.Link(w.PulseShaped(ofdm(k).waveform))), ffts(4 * 24)),
    "crb clutter": (N, lambda k: bound(cluttered(k)), ffts(64 * 50 * ECHO)),
    "crb unknown comb": (N, lambda k: unknown(ofdm(k), comb), ffts(90 * SOLVE)),
    "crb unknown embedded": (N, lambda k: unknown(afdm(k), embedded), ffts(300 * SOLVE, 960)),
    "misspecified phase noise": (N, lambda k: misspecified(ofdm(k, **NOISY)), ffts(136 * FIT)),
    "misspecified four stages": (N, lambda k: misspecified(ofdm(k, **ROUGH), 3), ffts(408 * FIT)),
    "misspecified squint": (N, lambda k: misspecified(ofdm(k, **SQUINT)), ffts(136 * FIT)),
    "ziv_zakai": (N, lambda k: ziv_zakai(ofdm(k)), ffts(17 * 250 * ECHO)),
    "ziv_zakai array": (N, lambda k: ziv_zakai(ofdm(k, **LINE)), ffts(17 * 250 * ECHO)),
    "ziv_zakai carrier": (N, lambda k: ziv_zakai(ofdm(k, carrier=CARRIER)), ffts(17 * 250 * ECHO)),
    "rate": (N, lambda k: rate(ofdm(k), comb, paths), ffts(8 * SOLVE)),
    "rate scene": (N, lambda k: rate(ofdm(k), comb, scene, receiver="lmmse"), ffts(64 * 8 * SOLVE)),
    "rate estimated": (N, lambda k: rate(afdm(k), embedded, paths, **PRACTICAL), solves(3, 960)),
    "rate impaired": (N, lambda k: rate(ofdm(k, **ROUGH), comb, paths), ffts(64 * SOLVE)),
    "ML": (N, lambda k: ml(ofdm(k)), ffts(20 * ML)),
    "ML three targets": (N, lambda k: ml(ofdm(k), n_targets=3), ffts(120 * ML)),
    "ML chirp channel": (N, lambda k: ml(afdm(k, w.ChirpChannel()), 4), ffts(36 * 960, 960)),
    "ML carrier": (N, lambda k: ml(ofdm(k, carrier=CARRIER)), ffts(40 * ML)),
    "ML accelerating": (N, lambda k: ml(ofdm(k, accelerating=True)), ffts(60 * ML)),
    "ML panel": (N, lambda k: ml(ofdm(k, **PANEL), 5), ffts(60 * ML)),
    "ML panel threshold": ("elements", lambda k: near_threshold(24 * k), ffts(1200 * ML, 384)),
    "ML squint": (N, lambda k: ml(ofdm(k, **SQUINT), 5), ffts(60 * ML)),
    "ML near field": ("elements", lambda k: ml(near_field(12 * k), 5), ffts(600 * ML, 384)),
    "ML clutter": (N, lambda k: ml(cluttered(k), 5), ffts(5 * (ML + 50 * 20))),
    "PilotAidedML comb": (N, lambda k: pilot_aided(ofdm(k), comb, 3), ffts(5 * 90 * SOLVE)),
    "PilotAidedML embedded": (N, lambda k: pilot_aided(afdm(k), embedded, 1), ffts(5 * 30 * SOLVE, 960)),
    "Detector": (N, lambda k: estimate(e.Detector, ofdm(k)), ffts(60 * ML)),
    "Detector panel": (N, lambda k: estimate(e.Detector, ofdm(k, **PANEL), 5), ffts(180 * ML)),
    "Detector probability": (N, lambda k: detection(ofdm(k, **LINE)), ffts(64 * JACOBIAN)),
    "MatchedFilter": (N, lambda k: estimate(e.MatchedFilter, ofdm(k)), ffts(400)),
    "Periodogram": (N, lambda k: estimate(e.Periodogram, ofdm(k)), ffts(400)),
    "CellAveragingCFAR": (N, lambda k: estimate(e.CellAveragingCFAR, ofdm(k)), ffts(800)),
    "MUSIC": (N, lambda k: estimate(e.MUSIC, ofdm(k, **LINE), 5), ffts(30 * ML)),
    "CombPeriodogram": (N, lambda k: estimate(e.CombPeriodogram, ofdm(k), layout=comb), ffts(400)),
    "MatchingPursuit": (N, lambda k: estimate(e.MatchingPursuit, afdm(k), layout=embedded), ffts(400, 960)),
    "PilotThreshold": (N, lambda k: estimate(e.PilotThreshold, afdm(k), layout=embedded), ffts(400, 960)),
    "PilotPeak": (N, lambda k: estimate(e.PilotPeak, afdm(k), layout=embedded), ffts(400, 960)),
    "impairments": (N, lambda k: frames(ofdm(k, impairments=[*STAGES, w.Quantiser(6)]), 100), ffts(3000)),
    "study": ("trials", lambda k: study(ofdm(1), trials=200 * k), ffts(2000 * ML, 384)),
    "study scene": (N, lambda k: study(ofdm(k), scene, 20, 2), ffts(180 * ML + 512 * JACOBIAN)),
    "study impaired": (N, lambda k: study(ofdm(k, **ROUGH)), ffts(150 * (ML + FIT))),
    "study clutter": (N, lambda k: study(cluttered(k), trials=10), ffts(30 * ML + 74 * 50 * ECHO)),
    "bit errors LMMSE": (N, lambda k: bit_errors(ofdm(k), e.LMMSE()), ffts(100 * SOLVE)),
    "bit errors OneTap": (N, lambda k: bit_errors(ofdm(k), e.OneTap()), ffts(230 * ECHO)),
    "bit errors LMMSE squint": (
        N,
        lambda k: bit_errors(ofdm(k, **SQUINT), e.LMMSE(), paths),
        ffts(60 * SOLVE),
    ),
    "bit errors OneTap squint": (N, lambda k: bit_errors(ofdm(k, **SQUINT), e.OneTap()), ffts(1380 * ECHO)),
    "track": ("steps", lambda k: track(100 * k, **PANEL), solves(30000, 6)),
    "track impaired": ("steps", lambda k: track(100 * k, **NOISY), ffts(6 * 4096 * FIT, 96)),
    "track unknown data": ("steps", lambda k: track(100 * k, pilots=True), solves(300 * 6, 48)),
    "track clutter": ("steps", lambda k: track(10 * k, **BUILDINGS), ffts(300 * 512 * JACOBIAN, 96)),
    "map": ("places", lambda k: coverage(1000 * k, **PANEL), solves(30000, 6)),
    "map unknown data": ("places", lambda k: coverage(100 * k, pilots=True), solves(300 * 6, 48)),
    "locate": ("estimates", lambda k: locate(100 * k), solves(1000 * 8 * 10 * 3, 6)),
    "precoder": ("elements", lambda k: precode(s.design_precoder, 12 * k, min_sinr_db=8), solves(30, 200)),
    "precoder curve": ("elements", lambda k: precode(s.precoder_curve, 12 * k, **SINRS), solves(150, 200)),
    "tradeoff": ("shares", lambda k: tradeoff(2 * k), solves(400, 48)),
    "design_frame": (N, lambda k: design(12 * k), solves(5000, 120)),
    "ambiguity": (N, lambda k: w.ambiguity_function(ofdm(k), window(ofdm(k))), ffts(64 * 200)),
    "papr and spectrum": (N, lambda k: (w.papr(ofdm(k).waveform), w.spectrum(ofdm(k).waveform)), ffts(13000)),
    "capture search": ("samples", lambda k: search(200_000 * k), ffts(13000)),
    "plot map": (N, lambda k: drawn_map(s.plot_delay_doppler_map, ofdm(k)), FIGURE),
    "plot range and angle": (N, lambda k: drawn_map(s.plot_range_angle_map, ofdm(k, **LINE)), FIGURE),
    "plot ambiguity": (N, lambda k: drawn(s.plot_ambiguity, w.ambiguity_function(afdm(k))), FIGURE),
    "plot channel matrix": (N, lambda k: drawn(s.plot_channel_matrix, afdm(k), paths(afdm(k), 3)), FIGURE),
    "plot frame": (N, lambda k: drawn(s.plot_frame, comb(ofdm(k)), ofdm(k).waveform), FIGURE),
    "plot beam map": ("elements", lambda k: drawn(s.plot_beam_map, w.PlanarArray(4, 4 * k)), FIGURE),
    "plot beam focus": ("elements", lambda k: drawn(s.plot_beam_focus, near_field(24 * k), 0.3, 2), FIGURE),
    "plot coverage": ("places", lambda k: drawn(coverage(1000 * k, **PANEL).plot), FIGURE),
    "wavebound --help": ("nothing", lambda k: command("--help"), 0.02),
    "wavebound init": ("nothing", lambda k: command("init"), 0.02),
    "wavebound bound": (N, lambda k: command(f"bound -N {96 * k}"), START),
    "wavebound compare": ("trials", lambda k: command(f"compare {ALONE} --trials {20 * k}"), REPORT),
    "wavebound run": ("trials", lambda k: command(f"run in.toml {ALONE}", STUDY % (200 * k)), REPORT),
    "wavebound coverage": (
        "places",
        lambda k: command(f"coverage in.toml {OUT}", MAP % (32 * k**0.5)),
        REPORT,
    ),
    "wavebound track": ("steps", lambda k: command(f"track in.toml {OUT}", TRACK % (100 * k)), REPORT),
    "wavebound transmit": (N, lambda k: command(f"transmit --out frame.cf32 -N {96 * k}"), START),
    "wavebound estimate": ("samples", lambda k: estimate_command(200_000 * k), START + ffts(13000)),
    "wavebound precode": ("trials", lambda k: command(f"precode {OUT} --trials {5 * k}"), REPORT + 2 * START),
    "wavebound tradeoff": ("trials", lambda k: command(f"tradeoff {ALONE} --trials {k}"), solves(2e4, 64)),
    "wavebound design": ("effort", lambda k: command(f"{DESIGN} --effort {k / 100}"), solves(6e4, 64)),
    "wavebound reproduce": ("nothing", lambda k: command(f"reproduce {OUT}"), 5 * REPORT),
}


class Timing(NamedTuple):
    """Processor seconds in all and of the longest silence, and the last words of a run that failed."""

    seconds: float
    silent: float
    failure: str


def measure(run: Callable[[int], object], scale: int, limit: int) -> Timing:
    """Run a feature in a child process on a terminal, in an empty folder, for at most `limit` seconds."""
    with tempfile.TemporaryDirectory() as folder:
        child, terminal = pty.fork()
        if not child:
            _run_and_exit(run, scale, limit, folder)
        moments = [time.monotonic()]
        output = b""
        with suppress(OSError):  # Linux ends a terminal's output with an error
            while chunk := os.read(terminal, 4096):
                output += chunk
                moments.append(time.monotonic())
        _, status, usage = os.wait4(child, 0)
        os.close(terminal)
    silences = np.diff([*moments, time.monotonic()])
    seconds = usage.ru_utime + usage.ru_stime
    failure = ""
    if status:
        failure = "stopped" if os.WIFSIGNALED(status) else output.decode(errors="replace").splitlines()[-1]
    return Timing(seconds, seconds * silences.max() / silences.sum(), failure)


def _run_and_exit(run: Callable[[int], object], scale: int, limit: int, folder: str) -> None:
    try:
        os.chdir(folder)
        termios.tcsetwinsize(sys.stderr, (24, 80))
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
        warnings.simplefilter("ignore")
        run(scale)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", default=[""])
    parser.add_argument("--limit", type=int, default=60, metavar="SECONDS", help="stop a run after this long")
    parser.add_argument("--scale", type=int, metavar="K", help="run this size alone, to look for silences")
    arguments = parser.parse_args()
    # Imports are timed with the commands alone.
    for name in s.__all__:
        getattr(s, name)
    for module in ("scipy.optimize", "scipy.signal", "scipy.stats", "matplotlib.backends.backend_agg"):
        importlib.import_module(module)

    print(f"{'Feature':28}{'Ten times the':14}{'Small':>7}{'Large':>7}{'Floor':>7}{'Gap':>6}{'Silent':>7}")
    gaps = {}
    for name, (grows, run, floor) in FEATURES.items():
        if not any(part in name for part in arguments.names):
            continue
        if arguments.scale:
            seconds, silent, failure = measure(run, arguments.scale, arguments.limit)
            print(f"{name:49}{seconds:7.2f}{silent:20.1f} {failure}", flush=True)
            continue
        small = measure(run, 1, arguments.limit)
        large = small if grows == "nothing" or small.failure else measure(run, 10, arguments.limit)
        gap = large.seconds / floor
        figures = f"{small.seconds:7.2f}{large.seconds:7.2f}{floor:7.2f}{gap:6.0f}{large.silent:7.1f}"
        print(f"{name:28}{grows:14}{figures} {large.failure}", flush=True)
        if large.seconds > NOTICEABLE:
            gaps[name] = gap
    if gaps:
        print("Largest gaps:", ", ".join(sorted(gaps, key=gaps.__getitem__, reverse=True)[:10]))


if __name__ == "__main__":
    main()
