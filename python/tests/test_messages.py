"""Bad input is an exception that names the cause and the place, and a doubt is a warning."""

import datetime
import pickle

import numpy as np
import pytest
import recede
from support import TREND, wave

Y = np.arange(20.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: recede.estimate(Y, TREND, "kalmann"), "did you mean `kalman`"),
        (lambda: recede.estimate(Y, TREND, "mvf:horizon=1"), "at least 2"),
        (lambda: recede.estimate(Y, "A=[[1,1],[0,1]],C=[1,0,0]"), "C has 3 columns"),
        (lambda: recede.estimate(Y, estimator="kalman"), "a model is required"),
        (lambda: recede.estimate(Y, "polynomial:order=1", no_fit=True), "Q"),
        (lambda: recede.estimate(Y, TREND, time=Y[:5]), "time has 5 rows, but the data has 20"),
        (
            lambda: recede.estimate(Y, TREND, time=np.where(Y == 7, np.nan, Y)),
            "data, row 7: the time is missing",
        ),
        (
            lambda: recede.estimate(Y, TREND, time=Y % 10),
            "row 10: time runs backwards .* by= tells series apart",
        ),
        (lambda: recede.estimate(Y, "A=1,B=1,C=1,Q=1,R=1"), "but inputs= names 0"),
        (
            lambda: recede.estimate(Y, "A=1,B=1,C=1,Q=1,R=1", inputs=np.where(Y == 3, np.nan, Y)),
            "data, row 3",
        ),
        (lambda: recede.estimate(Y, TREND, "sslms:mu=0.1", measurement_sd=1.0), "measurement_sd"),
        (lambda: recede.estimate({"level": Y}, columns="levl"), "level"),
        (
            lambda: recede.estimate({"--y": ["1", "2", "x"]}, TREND),
            "row 2: `x` in column `--y` is not a number; missing= names",
        ),
        (lambda: recede.estimate(np.array(["a", "b"])), "must be numbers"),
        (lambda: recede.estimate(Y, TREND, columns=3), "no column 3"),
        (lambda: recede.estimate(Y, TREND, threads=0), "threads must be from 1"),
        (lambda: recede.estimate(Y, TREND, rate=-1), "rate must be above 0"),
        (lambda: recede.estimate(Y, TREND, forecast=-1), "forecast must be a whole number"),
        (lambda: recede.estimate(Y, TREND, every=0), "every=: it must be above 0"),
        (lambda: recede.estimate(Y, TREND, emit="all"), "emit must be"),
        (lambda: recede.estimate(Y, TREND, adapted=True), "an estimator that adapts"),
        (lambda: recede.estimate(Y, TREND, delimiter=";"), "is for a file"),
        (lambda: recede.fit(np.ones((30, 2)), TREND), "one set of measurements"),
        (lambda: recede.Model(A=1j, C=1), "A: it must be a real number"),
        (lambda: recede.Model(dynamics={"x": "x +"}, measurements={"y": "x"}), "dynamics.x"),
        (lambda: recede.Filter("polynomial:order=1"), "Q"),
        (lambda: recede.Stream("polynomial:order=1", "kalman"), "a stream fits nothing"),
    ],
)
def test_a_refusal(call, message):
    with pytest.raises(recede.Error, match=message) as caught:
        call()
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), ValueError)


def test_the_errors_that_python_has_classes_for(tmp_path):
    for call in (recede.read, recede.estimate, recede.Model):
        with pytest.raises(FileNotFoundError, match="absent"):
            call(tmp_path / "absent.toml")
    for arguments in ([None], [Y, 3], [Y, TREND, 3]):
        with pytest.raises(TypeError):
            recede.estimate(*arguments)
    with pytest.raises(MemoryError):
        recede.estimate(np.broadcast_to(0.0, 2**40), TREND)


@pytest.mark.parametrize(
    ("spoil", "model", "advice"),
    [
        (lambda y: {"data": np.where(np.arange(500) == 99, -9999, y)}, TREND, 'give missing="-9999"'),
        (lambda y: {"data": (y + np.arange(500) * 3) % 360}, TREND, 'give wrap="data=360"'),
        (lambda y: {"data": y, "time": np.arange(500) ** 1.5}, "A=1,C=1,Q=1,R=1", "steps once a row"),
    ],
)
def test_a_doubt_is_a_warning_at_the_callers_line(rng, spoil, model, advice):
    with pytest.warns(recede.RecedeWarning) as caught:
        result = recede.estimate(model=model, **spoil(wave(rng, 500)))
    assert any(advice in str(own.message) and own.filename == __file__ for own in caught)
    assert any(advice in note for note in result.notes)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("every", ["4s", datetime.timedelta(seconds=4), np.timedelta64(4, "s"), 4])
def test_a_span_of_time_on_stamps_with_no_unit_is_a_guess(rng, every):
    result = recede.estimate(wave(rng, 100), TREND, time=np.arange(100.0), every=every)
    assert any("taken as seconds" in note for note in result.notes) != isinstance(every, int)


@pytest.mark.filterwarnings("error")
def test_clean_data_has_no_warning_and_says_what_was_fitted(rng, caplog):
    with caplog.at_level("INFO", "recede"):
        recede.estimate(wave(rng, 500), "polynomial:order=1")
    assert "fitted Q = " in caplog.text and "chose mvf:horizon=" in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_no_mixture_of_odd_values_panics(rng):
    odd = [np.nan, np.inf, -1e308, 1e-320, 0, 1, 5]
    for trial in range(300):
        rows = rng.integers(0, 12)
        options = [
            {},
            {"time": rng.choice(odd, rows)},
            {"by": rng.integers(0, 3, rows)},
            {"forecast": 2},
            {"every": 0.5},
            {"measurement_sd": rng.choice(odd, rows)},
        ]
        model, estimator = [
            (None, None),
            (TREND, "rts"),
            ("polynomial:order=1", None),
            (TREND, "kalman:lag=2,gate=0.01"),
        ][trial % 4]
        try:
            result = recede.estimate(
                rng.choice(odd, (rows, 2)),
                model,
                estimator,
                **options[rng.integers(6)] | options[rng.integers(6)],
            )
        except (recede.Error, MemoryError) as error:
            assert "fault of its own" not in str(error)
        else:
            assert len(result.states) == len(result.fitted)
