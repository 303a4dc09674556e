"""Any array goes in."""

import pickle

import numpy as np
import pytest
import recede
from support import TREND, close, wave

LINE = ("polynomial:order=1", "ufir:horizon=5,lag=2")


def packed(samples):
    rows = np.zeros(len(samples), [("flag", "u1"), ("value", "f8")])
    rows["value"] = samples
    return rows["value"]


@pytest.mark.parametrize(
    "form",
    [
        list,
        packed,
        lambda own: own.astype(np.uint8),
        lambda own: own.astype(np.int16),
        lambda own: own.astype(np.float32),
        lambda own: own.astype(">f8"),
        lambda own: own.astype(object),
        lambda own: np.repeat(own, 3)[::3],
        lambda own: own[::-1].copy()[::-1],
        lambda own: np.ma.masked_greater(np.where(own == 30, 999, own).astype(int), 500),
    ],
)
def test_any_layout_and_type(form):
    ramp = 3.0 * np.arange(40)
    result = recede.estimate(form(ramp), *LINE)
    close(result.states, np.column_stack([ramp, np.full(40, 3)]))
    close(result.fitted, ramp)


def test_each_column_is_a_series_whatever_the_threads(rng):
    samples = wave(rng, 300, 7, gaps=0.1)
    samples[:, 0] = np.arange(300)
    alone = np.hstack([recede.estimate(column, TREND, "rts").states for column in samples.T])
    for threads in (1, 3):
        result = recede.estimate(samples, TREND, "rts", threads=threads)
        np.testing.assert_array_equal(result.states, alone)
    assert result.names[:3] == ["0.value", "0.rate", "1.value"] and result.fitted.shape == (300, 7)
    close(recede.estimate(samples, TREND, "rts", columns=[-1, 2]).states, alone[:, [12, 13, 4, 5]])


def test_channels_and_complex_samples():
    positions = np.arange(30.0)[:, None, None] * np.arange(6).reshape(3, 2)
    result = recede.estimate(positions, "polynomial:order=1,axes=2", LINE[1])
    close(result.states[9, 1::2], np.arange(6))
    close(result.fitted, positions)
    tone = np.exp(2j * np.pi * 0.1 * np.arange(50)).astype(np.complex64)
    np.testing.assert_allclose(
        recede.estimate(tone, "tone:frequency=0.1", "ufir:horizon=8", rate=1).fitted, tone, atol=1e-6
    )


@pytest.mark.parametrize(
    "stamps",
    [
        lambda t: 10**18 + t * 10**9,
        lambda t: t.astype("M8[s]"),
        lambda t: (t * 1000).astype("m8[ms]"),
        lambda t: t.tolist(),
    ],
)
def test_any_stamps(stamps):
    time = np.array([0, 1, 3, 4, 8, 9, 15])
    close(recede.estimate(2.0 * time, *LINE, time=stamps(time)).states[:, 1], np.full(7, 2))


def test_the_covariance_of_a_mean():
    result = recede.estimate(
        np.arange(4), "polynomial:order=0,Q=0,R=12", "kalman", covariance=True, forecast=1
    )
    close(result.covariance, np.array([12, 6, 4, 3, 3]).reshape(5, 1, 1))


def test_only_what_is_asked_for_is_given(rng):
    samples = wave(rng, 200)
    result = recede.estimate(samples, TREND, emit="fitted", sd=False)
    assert (result.states, result.sd, result.fitted_sd) == (None, None, None) and result.fitted.shape == (
        200,
    )
    assert recede.estimate(samples, *LINE).sd is None
    assert recede.estimate(samples, *LINE, sd=True).sd[50, 0] == pytest.approx(0.2 / np.sqrt(5), rel=0.2)


def test_no_rows_and_one_row():
    assert recede.estimate([], TREND, "kalman").states.shape == (0, 2)
    assert recede.estimate(np.empty((0, 3)), TREND, "rts", time=np.empty(0)).states.shape == (0, 6)
    assert recede.estimate([4.0], "polynomial:order=0,Q=1,R=1", "rts", time=[2.0]).states.tolist() == [[4.0]]


def test_a_result_and_a_fit_can_be_pickled_and_stand_for_their_models(rng):
    samples = wave(rng, 300)
    result, fitted = recede.estimate(samples, "polynomial:order=1"), recede.fit(samples, "polynomial:order=1")
    copy, fitted = pickle.loads(pickle.dumps((result, fitted)))
    np.testing.assert_array_equal(copy.sd, result.sd)
    assert copy.model == result.model and copy.notes == result.notes
    close(recede.estimate(samples, copy, copy.estimator).states, result.states)
    close(recede.estimate(samples, fitted, copy.estimator).states, result.states, 1e-4)
    assert recede.Filter(fitted).model == fitted.model


@pytest.mark.parametrize(
    "description",
    [
        "polynomial:order=2",
        "attitude",
        "track",
        "sinusoid:frequency=50,Q=1,R=2",
        {"A": np.eye(2), "C": [1, 1]},
    ],
)
def test_a_model_can_be_pickled(description):
    model = recede.Model(description)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and copy.dt == model.dt and copy.state_names == model.state_names
