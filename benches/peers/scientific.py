"""SciPy, pandas and statsmodels. Python's start and its imports are not timed."""

import sys
import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE
from statsmodels.tsa.statespace.mlemodel import MLEModel
from turns import fastest, serve


def direct(taps: Any, samples: Any) -> Any:
    return [signal.lfilter(row, 1, samples) for row in taps]


def overlap_add(taps: Any, samples: Any) -> Any:
    return signal.oaconvolve(samples[None], taps, axes=1)[:, : len(samples)]


def filters() -> None:
    taps, samples = np.fromfile("taps").reshape(3, -1), np.fromfile("input")
    np.array(overlap_add(taps, samples)).tofile("output")

    def work(method: Any) -> int:
        return len(method(taps, samples)[0])

    clock = time.process_time
    serve(fastest([partial(work, direct), partial(work, overlap_add)], clock), clock)


def table() -> None:
    taps = np.fromfile("taps").reshape(3, -1)

    def work() -> int:
        frame = pd.read_csv("input.csv", engine="pyarrow")
        states = dict(zip(["value", "rate", "acceleration"], direct(taps, frame["y"].to_numpy()), strict=True))
        pd.DataFrame({"t": frame["t"], **states}).to_csv("output", index=False)
        return len(frame)

    work()
    serve(work, time.perf_counter)


class Trend(MLEModel):
    """Its one parameter is the logarithm of Q / R, since R is concentrated out of the likelihood."""

    def __init__(self, samples: Any) -> None:
        super().__init__(samples, k_states=3, initialization="diffuse", filter_concentrated=True)
        self["transition"], self.noise = np.fromfile("matrices").reshape(2, 3, 3)
        self["design", 0, 0] = self["obs_cov", 0, 0] = 1
        self["selection"] = np.eye(3)

    def update(self, params: Any, *args: Any, **kwargs: Any) -> None:
        self["state_cov"] = np.exp(super().update(params, *args, **kwargs)[0]) * self.noise


def fit() -> None:
    def work() -> int:
        samples = pd.read_csv("input.csv", engine="pyarrow").iloc[:, -1].to_numpy()
        model = Trend(samples)
        best = model.fit([-10.0], disp=False, return_params=True)
        (model.filter(best, cov_type="none").scale * np.exp([best[0], 0])).tofile("output")
        return len(samples)

    work()
    serve(work, time.perf_counter)


def smooth() -> None:
    model = MLEModel(np.fromfile("input"), k_states=3, initialization="diffuse")
    model["transition"], model["state_cov"] = np.fromfile("matrices").reshape(2, 3, 3)
    model["design", 0, 0], model["obs_cov", 0, 0], model["selection"] = 1, 0.01, np.eye(3)
    # It would take a covariance between two gaps for settled.
    model.ssm.tolerance = 0

    def states() -> Any:
        return model.ssm.smooth(smoother_output=SMOOTHER_STATE).smoothed_state.T

    states().tofile("output")
    serve(lambda: len(states()), time.process_time)


{"filters": filters, "table": table, "fit": fit, "smooth": smooth}[sys.argv[1]]()
