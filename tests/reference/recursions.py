"""The recursions of Malik and Salman, written literally."""

import numpy as np


def sslms(a, c, shape, ys, mu, gamma=None, alpha=0.0, bounds=(0.0, np.inf)):
    """Malik and Salman: SSLMS; SSNLMS if `gamma` is given; adaptive memory if `alpha` > 0.

    The gain of a step uses the step size from before that step's update, the order of (35).
    """
    a, c, shape = np.array(a, float), np.atleast_2d(np.array(c, float)), np.array(shape, float)
    direction = shape @ c.T
    if gamma is not None:
        direction = direction @ np.linalg.inv(gamma * np.eye(len(c)) + c @ c.T)
    x, psi, states, steps = np.zeros(len(a)), np.zeros(len(a)), [], []
    for y in ys:
        gain, error = mu * direction, y - c @ a @ x
        x = a @ x + gain @ error
        mu = float(np.clip(mu + alpha * psi @ a.T @ c.T @ error, *bounds))
        psi = (a - gain @ c @ a) @ psi + direction @ error
        states.append(x)
        steps.append(mu)
    return np.array(states), np.array(steps)


def ssrls(a, c, ys, forgetting, delta):
    """Exponentially weighted least squares on the state; the first estimate's prior weighs `delta`."""
    a, c = np.array(a, float), np.atleast_2d(np.array(c, float))
    x, p, states = np.zeros(len(a)), np.eye(len(a)) / delta, []
    for y in ys:
        x, p = a @ x, a @ p @ a.T / forgetting
        k = p @ c.T @ np.linalg.inv(np.eye(len(c)) + c @ p @ c.T)
        x, p = x + k @ (y - c @ x), p - k @ c @ p
        p = (p + p.T) / 2
        states.append(x)
    return np.array(states)
