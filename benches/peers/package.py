"""The Python package and its peers. Each pair of functions does one work, and gives rows that must agree.

Each side is the call that a user would write, with every output that it gives by default. In the lean races, both are
told to give only the states and their deviations.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import recede
import simdkalman
from filterpy.kalman import KalmanFilter
from scipy import signal
from statsmodels.tsa.statespace import kalman_filter, kalman_smoother
from turns import serve

Rows = Callable[[], list[Any]]

MODEL = recede.Model("polynomial:order=2,Q=1e-4,R=0.01,P0=1")
# The same model over a step of 1.
A = np.array([[1, 1, 1 / 2], [0, 1, 1], [0, 0, 1]])
Q = 1e-4 * np.array([[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1]])
C, R = np.eye(1, 3), 0.01

RANDOM = np.random.default_rng(1)
SAMPLES = np.sin(np.arange(1_000_000) / 40) + RANDOM.normal(0, 0.1, 1_000_000)
GAPPED = np.where(RANDOM.random(1_000_000) < 0.1, np.nan, SAMPLES).reshape(1000, 1000)
STEPS = SAMPLES[:20_000]


def estimate(samples: Any, estimator: str, is_lean: bool = False) -> list[Any]:
    result = recede.estimate(samples, MODEL, estimator, emit="state" if is_lean else None)
    return [result.states, result.sd]


def statsmodels(is_smoother: bool, is_lean: bool = False) -> Rows:
    space = kalman_smoother.KalmanSmoother(1, 3)
    space.bind(SAMPLES.copy())
    space["transition"], space["selection"], space["state_cov"] = A, np.eye(3), Q
    space["design"], space["obs_cov"] = C, [[R]]
    space.initialize_known(np.zeros(3), np.eye(3))
    unkept = kalman_filter.MEMORY_CONSERVE & ~kalman_filter.MEMORY_NO_FILTERED
    wanted = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV

    def rows() -> list[Any]:
        if is_smoother:
            result = space.smooth(smoother_output=wanted if is_lean else None)
            return [result.smoothed_state.T, np.sqrt(result.smoothed_state_cov.diagonal())]
        result = space.filter(conserve_memory=unkept if is_lean else None)
        return [result.filtered_state.T, np.sqrt(result.filtered_state_cov.diagonal())]

    return rows


def vectorised() -> list[Any]:
    own = simdkalman.KalmanFilter(A, Q, C, R)
    states = own.smooth(GAPPED, np.zeros(3), np.eye(3), observations=False).states
    return [own.swapaxes(0, 1) for own in (states.mean, np.sqrt(states.cov.diagonal(0, 2, 3)))]


def our_loop() -> list[Any]:
    own, states = recede.Filter(MODEL), []
    for sample in STEPS:
        own.predict()
        own.update(sample)
        states.append(own.state)
    return [states]


def filterpy_loop() -> list[Any]:
    own, states = KalmanFilter(3, 1), []
    own.F, own.Q, own.H, own.R = A, Q, C, np.array([[R]])
    for sample in STEPS:
        own.predict()
        own.update(sample)
        states.append(own.x)
    return [states]


BY_TIME = np.ascontiguousarray(GAPPED.T)
RACES: dict[str, tuple[int, Rows, Rows]] = {
    "savgol": (
        SAMPLES.size,
        lambda: [recede.savgol_filter(SAMPLES, 101, 3)],
        lambda: [signal.savgol_filter(SAMPLES, 101, 3)],
    ),
    "kalman": (SAMPLES.size, lambda: estimate(SAMPLES, "kalman"), statsmodels(False)),
    "rts": (SAMPLES.size, lambda: estimate(SAMPLES, "rts"), statsmodels(True)),
    "lean-kalman": (SAMPLES.size, lambda: estimate(SAMPLES, "kalman", True), statsmodels(False, True)),
    "lean-rts": (SAMPLES.size, lambda: estimate(SAMPLES, "rts", True), statsmodels(True, True)),
    "series": (GAPPED.size, lambda: estimate(BY_TIME, "rts"), vectorised),
    "loop": (STEPS.size, our_loop, filterpy_loop),
}


def main() -> None:
    name, side = sys.argv[1].split()
    samples, ours, theirs = RACES[name]
    rows = ours if side == "ours" else theirs
    np.concatenate([np.ravel(own) for own in rows()]).tofile("output")
    serve(lambda: len(rows()) and samples, time.perf_counter)


main()
