"""The filter that is stepped by hand."""

import copy
import pickle

import numpy as np
import pytest
import recede
from support import PENDULUM, close


def test_it_is_the_textbooks_filter(rng):
    a, b, c = rng.normal(0, 0.5, (3, 3)), rng.normal(size=(3, 1)), rng.normal(size=(2, 3))
    q, r, state, covariance = np.diag([1.0, 2, 3]), np.array([[2, 0.5], [0.5, 1]]), np.ones(3), 4 * np.eye(3)
    own = recede.Filter(recede.Model(A=a, B=b, C=c, Q=q, R=r, x0=state, P0=covariance))
    for u, y in zip(rng.normal(size=20), rng.normal(size=(20, 2)), strict=True):
        own.predict(u)
        own.update(y)
        state, covariance = a @ state + b[:, 0] * u, a @ covariance @ a.T + q
        innovation, spread = y - c @ state, c @ covariance @ c.T + r
        gain = covariance @ c.T @ np.linalg.inv(spread)
        state, covariance = state + gain @ innovation, covariance - gain @ spread @ gain.T
        for got, wanted in [
            (own.state, state),
            (own.covariance, covariance),
            (own.innovation, innovation),
            (own.innovation_covariance, spread),
        ]:
            close(got, wanted)
    density = -0.5 * (
        innovation @ np.linalg.solve(spread, innovation) + np.log(np.linalg.det(2 * np.pi * spread))
    )
    assert own.log_likelihood == pytest.approx(density)


def test_it_needs_no_guess_and_passes_over_what_is_missing():
    own = recede.Filter("polynomial:order=1,Q=0,R=1")
    for y in (1, None, np.nan, np.ma.masked, [np.float32(9)]):
        assert own.state is None
        own.update(y)
        own.predict()
    close(own.state, [11, 2])
    own.set_state([0, 0], [4, 0])
    own.update(6, R=2)
    close(own.state, [4, 0])
    own.restart()
    assert own.state is None


@pytest.mark.parametrize(
    ("model", "unscented"),
    [("polynomial:order=2,Q=1,R=1", None), (PENDULUM, False), (PENDULUM, {"alpha": 0.5, "beta": 1})],
)
@pytest.mark.parametrize("steps", [1, 10])
def test_a_copy_goes_on_alike(rng, model, unscented, steps):
    own, samples = recede.Filter(model, unscented), rng.normal(0.4, 0.01, 20)

    def step(own, samples):
        for y in samples:
            own.update(y)
            own.predict(dt=0.02)

    step(own, samples[:steps])
    copies = [pickle.loads(pickle.dumps(own)), copy.deepcopy(own)]
    for each in (own, *copies):
        step(each, samples[steps:])
    for each in copies:
        close(each.state, own.state)
        close(each.covariance, own.covariance)


def test_a_refused_step_changes_nothing():
    own = recede.Filter("A=1,C=1,Q=1,R=1,x0=2,P0=3")
    for call in (
        lambda: own.update([1, 2]),
        lambda: own.predict(1),
        lambda: own.predict(dt=1),
        lambda: own.update(1, C=1),
        lambda: own.update(1, R=-1),
    ):
        with pytest.raises(recede.Error):
            call()
    close([own.state[0], own.covariance[0, 0]], [2, 3])
