"""A drone in three dimensions, seen by three 5G base stations: from the link budget to a track."""

import attrs
import matplotlib.pyplot as plt
import numpy as np

from bounds import crb, position_crb, tracking_crb
from estimators import Detector, MaximumLikelihood, SearchWindow
from scenarios import Tracking, coverage_map
from waveforms import Clutter, CyclicChannel, Link, LinkBudget, NewRadio, PilotFrame, PlanarArray, RadarPair

CARRIER = 28e9
RCS = 10 ** (-12.81 / 10)  # m², for a small drone in 3GPP TR 38.901
STATIONS = {(-60, -40, 25): 35, (60, -40, 10): 145, (0, 65, 15): -90}  # metres, and a bearing in degrees
INTERVAL = 0.2  # seconds between measurements
DENSITY = 1  # m²/s³, of the drone's random acceleration
PRIOR_STD = (2, 2)  # metres, and metres per second
STEPS = 10
FLIGHTS = 150

# Four resource blocks and small panels keep this quick. Each station listens to its own signal.
nr = NewRadio(numerology=2, resource_blocks=4)
frames = [PilotFrame.positioning(nr, sequence_id=k, offset=k, symbols=range(12)) for k in range(3)]
link = Link(nr, CyclicChannel(), rx_array=PlanarArray(2, 2))
pairs = [
    RadarPair(link, station, carrier=CARRIER, broadside=np.radians(bearing), tilt=0.2, pattern="38.901")
    for station, bearing in STATIONS.items()
]
budget = LinkBudget(carrier=CARRIER, power=5, noise_figure_db=7)
options = {"budget": budget, "rcs": RCS, "symbols": frames}
window = SearchWindow(delay=(0, 1.1e-6), doppler=(-5e3, 5e3), angle=(-1, 1), elevation=(-0.5, 0.8))
start = np.array([-5, 10, 40])  # m
velocity = np.array([12, -9, 1])  # m/s


def echo(pair, frame, state):
    """Return the target that a pair sees of a position and a velocity, and its SNR by the link budget."""
    snr_db = pair.snr_db(state[:3], budget=budget, rcs=RCS, symbols=frame)
    return pair.target(state[:3], state[3:], gain=10 ** (snr_db / 20)), snr_db


# Is it detected, and how many metres off is one frame's estimate?
for pair, frame in zip(pairs, frames, strict=True):
    target, snr_db = echo(pair, frame, np.concatenate([start, velocity]))
    chance = Detector(window).detection_probability(
        pair.link, target, snr_db=snr_db, symbols=frame, fluctuation="swerling1"
    )
    print(f"Station at {pair.rx}: {snr_db:.1f} dB per sample. With fading, {chance:.0%} are detected.")
print(position_crb(pairs, start, velocity, **options))

# What do the buildings cost? With a budget, the clutter's power is its ratio to the noise: here 20 dB.
buildings = Clutter(delay=(0, 1.1e-6), power=100, angle=(-1, 1), elevation=(-0.3, -0.2))
in_clutter = [attrs.evolve(pair, link=attrs.evolve(link, clutter=buildings)) for pair in pairs]
print("In clutter:", position_crb(in_clutter, start, velocity, **options))

# Where at this height is it detected nine times in ten?
coverage = coverage_map(
    pairs, [(-70, 70), (-60, 70)], velocity, height=start[2], points=60, fluctuation="swerling1", **options
)
print(coverage)

# How well can it be followed?
times = INTERVAL * np.arange(STEPS)
path = start + np.outer(times, velocity)
track = tracking_crb(
    pairs, path, velocity, interval=INTERVAL, acceleration_density=DENSITY, prior_std=PRIOR_STD, **options
)
print(track)

# An extended Kalman filter follows random flights about that path, from ML's estimates.
rng = np.random.default_rng(1)
transition = np.kron([[1, INTERVAL], [0, 1]], np.eye(3))
noise = DENSITY * np.kron([[INTERVAL**3 / 3, INTERVAL**2 / 2], [INTERVAL**2 / 2, INTERVAL]], np.eye(3))
prior = np.diag(np.repeat(PRIOR_STD, 3) ** 2.0)
states = np.tile(np.concatenate([start, velocity], dtype=float), (FLIGHTS, 1))
covariances = np.tile(prior, (FLIGHTS, 1, 1))
truths = rng.multivariate_normal(states[0], prior, FLIGHTS)
ml = MaximumLikelihood(window)
rmse = []
for _ in range(STEPS):
    for pair, frame in zip(pairs, frames, strict=True):
        x = pair.link.random_symbols(rng, 1, frame)[0]
        echoes = [echo(pair, frame, truth) for truth in truths]
        y = [pair.link.receive(x, target, snr_db=snr_db, rng=rng) for target, snr_db in echoes]
        found = ml.estimate(pair.link, np.array(y), x)
        measurements = np.column_stack([found.delay, found.doppler, found.angle, found.elevation])
        target, snr_db = echo(pair, frame, states.mean(axis=0))
        accuracy = crb(pair.link, target, snr_db=snr_db, symbols=frame).covariance[2:, 2:]
        for k, measured in enumerate(measurements):
            predicted, jacobian = pair.linearise(states[k, :3], states[k, 3:])
            weighted = jacobian.T @ np.linalg.inv(accuracy)
            covariances[k] = np.linalg.inv(np.linalg.inv(covariances[k]) + weighted @ jacobian)
            states[k] += covariances[k] @ weighted @ (measured - predicted)
    rmse.append(np.sqrt(np.sum((states - truths)[:, :3] ** 2, axis=1).mean()))
    truths = truths @ transition.T + rng.multivariate_normal(np.zeros(6), noise, FLIGHTS)
    states = states @ transition.T
    covariances = transition @ covariances @ transition.T + noise
ratio = np.mean(rmse / track.position_std)
print(f"Over {FLIGHTS} flights, the filter's RMSE is {ratio:.2f} times the bound.")

figure = plt.figure(figsize=(15, 4.8), layout="constrained")
left, middle, right = (part.subplots() for part in figure.subfigures(1, 3))
coverage.plot("detection", ax=left)
coverage.plot(ax=middle).plot(path[:, 0], path[:, 1], "k")
Tracking.of(track).plot(ax=right)
right.plot(times, rmse, "kx")
right.legend(["posterior bound", "Kalman filter with ML"])
figure.savefig("drone.png", dpi=150)
