"""Estimators whose answers a test dictates."""

import numpy as np

from estimators import Estimate, Estimator

from common import DT, SPACING


class Scripted(Estimator):
    """A user's estimator, written as a plain class."""

    def __init__(self, function):
        self.function = function

    def estimate(self, link, received, symbols):
        return self.function(received, symbols)


def constant(delays, dopplers, **fields):
    """The same answer for every frame, in the paper's samples and subcarrier spacings."""

    def answer(received, symbols):
        each = np.ones((len(received), 1))
        return Estimate(
            each * delays * DT, each * dopplers * SPACING, **{k: each * v for k, v in fields.items()}
        )

    return Scripted(answer)


def spy(seen):
    """It appends each (received, symbols) to `seen`."""

    def record(received, symbols):
        seen.append((received, symbols))
        zeros = np.zeros(len(received))
        return Estimate(zeros, zeros, angle=zeros)

    return Scripted(record)
