"""filterpy and CasADi, on a target seen by range and bearing. Imports and the making of the solver are not timed."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from turns import serve

A = np.eye(4) + 0.1 * np.eye(4, k=2)
Q, R = np.array([1e-4, 1e-4, 2e-3, 2e-3]), np.array([0.04, 1e-3])
X0, P0 = np.array([-9.0, 3, 0, -1]), np.array([2.0, 2, 1, 1])
HORIZON = 20

Run = Callable[[Any], list[Any]]


def measure(x: Any) -> Any:
    return np.array([math.hypot(x[0], x[1]), math.atan2(x[1], x[0])])


def jacobian(x: Any) -> Any:
    r = math.hypot(x[0], x[1])
    return np.array([[x[0] / r, x[1] / r, 0, 0], [-x[1] / r**2, x[0] / r**2, 0, 0]])


def difference(a: Any, b: Any) -> Any:
    return np.array([a[0] - b[0], math.remainder(a[1] - b[1], math.tau)])


def mean(images: Any, weights: Any) -> Any:
    offsets = images - images[0]
    offsets[:, 1] = (offsets[:, 1] + math.pi) % math.tau - math.pi
    return images[0] + weights @ offsets


def filtered(kalman: Any, update: Callable[[Any], None], samples: Any) -> list[Any]:
    kalman.x, kalman.P, kalman.Q, kalman.R = X0.copy(), np.diag(P0), np.diag(Q), np.diag(R)
    states = []
    for y in samples:
        update(y)
        states.append(kalman.x)
        kalman.predict()
    return states


def ekf() -> Run:
    kalman = ExtendedKalmanFilter(4, 2)
    kalman.F = A
    return lambda samples: filtered(
        kalman, lambda y: kalman.update(y, jacobian, measure, residual=difference), samples
    )


def ukf() -> Run:
    points = MerweScaledSigmaPoints(4, alpha=1, beta=2, kappa=0)
    kalman = UnscentedKalmanFilter(
        4, 2, 1, measure, lambda x, _: A @ x, points, z_mean_fn=mean, residual_z=difference
    )

    def run(samples: Any) -> list[Any]:
        kalman.sigmas_f = points.sigma_points(X0, np.diag(P0))
        return filtered(kalman, kalman.update, samples)

    return run


def mhe() -> Run:
    """IPOPT, which do-mpc uses too, with exact derivatives, from the last window's path."""
    path, ys = casadi.SX.sym("x", 4, HORIZON), casadi.SX.sym("y", 2, HORIZON)
    turns = ys[1, :] - casadi.atan2(path[1, :], path[0, :])
    errors = casadi.vertcat(
        ys[0, :] - casadi.hypot(path[0, :], path[1, :]), casadi.atan2(casadi.sin(turns), casadi.cos(turns))
    )
    cost = casadi.sumsqr(np.diag(R**-0.5) @ errors) + casadi.sumsqr(
        np.diag(Q**-0.5) @ (path[:, 1:] - A @ path[:, :-1])
    )
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6}}
    solver = casadi.nlpsol("mhe", "ipopt", {"x": casadi.vec(path), "p": casadi.vec(ys), "f": cost}, quiet)

    def run(samples: Any) -> list[Any]:
        guess, states = np.tile(X0, HORIZON), []
        for end in range(HORIZON, len(samples) + 1):
            best = solver(x0=guess, p=samples[end - HORIZON : end].ravel())["x"].full().ravel()
            states.append(best[-4:])
            guess = np.r_[best[4:], A @ best[-4:]]
        return states

    return run


def main() -> None:
    run, samples = {"ekf": ekf, "ukf": ukf, "mhe": mhe}[sys.argv[1]](), np.fromfile("input").reshape(-1, 2)
    np.array(run(samples)).tofile("output")
    serve(lambda: len(run(samples)), time.process_time)


main()
