"""Every estimator and option gives the reference's numbers, and the command's."""

import csv
import os
import subprocess
import tomllib

import numpy as np
import pytest
import recede
from support import PENDULUM, REPOSITORY, TREND, close, uneven, wave

pytestmark = pytest.mark.filterwarnings("ignore::recede.RecedeWarning")


def same(written, result, tolerance=1e-9):
    close(result.states, np.array([written[name] for name in result.names], dtype=float).T, tolerance)


@pytest.mark.parametrize(
    "path", sorted(REPOSITORY.glob("tests/reference/*/*/case.toml")), ids=lambda path: path.parent.name
)
def test_a_reference_case(path):
    case, folder, options = tomllib.loads(path.read_text()), path.parent, {}
    for word in " ".join(case["options"]).split("--")[1:]:
        name, *value = word.split()
        options[name.replace("-", "_")] = (
            True if not value else float(value[0]) if name == "rate" else value[0]
        )
    result = recede.estimate(
        recede.read(folder / case["input"], library="numpy"),
        folder / "model.toml",
        folder / "estimator.toml",
        **options,
    )
    columns = dict(zip(result.names, result.states.T, strict=True)) if result.names else {}
    if result.sd is not None:
        columns |= {f"{name}_sd": own for name, own in zip(result.names, result.sd.T, strict=True)}
    with (folder / "expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    others = [name for name in list(expected[0])[1:] if name not in columns]
    rest = (
        result.adapted
        if options.get("adapted")
        else result.fitted
        if options.get("emit") == "fitted"
        else result.residual
    )
    columns |= dict(zip(others, rest.T, strict=True)) if others else {}
    for name in list(expected[0])[1:]:
        rows, wanted = (
            np.array([(row["row"], row[name]) for row in expected if row[name]], dtype=float).reshape(-1, 2).T
        )
        scale = np.nanmedian(np.abs(wanted)) if len(wanted) else 0
        np.testing.assert_allclose(
            columns[name][rows.astype(int)], wanted, rtol=case["tolerance"], atol=case["tolerance"] * scale
        )


@pytest.mark.parametrize("estimator", recede.estimators())
def test_every_kind(command, rng, estimator):
    columns = {"y": wave(rng, 600)}
    try:
        options, result = ["--model", TREND], recede.estimate(columns, TREND, estimator)
    except recede.Error as error:
        assert "takes no model" in str(error)
        columns |= {name: 1 + rng.random(600) for name in ("xuv" if "gain" in estimator else "x")}
        # An estimator of noise measures four columns. A transversal filter takes one as its reference.
        inputs = None if "gain" in estimator else "x"
        options, result = (
            ["--inputs", "x"] if inputs else [],
            recede.estimate(columns, None, estimator, inputs=inputs),
        )
    same(command(columns, "--estimator", estimator, *options), result)


@pytest.mark.parametrize("rows", [3000, 60_000])
def test_no_options(command, rng, rows):
    columns = {
        "time": np.arange(rows) / 50,
        "level": wave(rng, rows, gaps=0.02),
        "heading": (np.arange(rows) + rng.normal(size=rows)) % 360,
    }
    columns["level"][1000] = 80
    result = recede.estimate(columns)
    same(command(columns), result)
    assert 1000 in result.runs[0].events["outlier"] and "wrap=360" in result.runs[1].estimator


CASES = {
    "fitted noise": ({"model": "polynomial:order=1"}, "-m polynomial:order=1"),
    "first rows": ({"model": "polynomial:order=1", "fit_rows": 200}, "-m polynomial:order=1 --fit-rows 200"),
    "sum": (
        {"model": [TREND, "sinusoid:frequency=0.1,Q=1e-4"]},
        f"-m {TREND} -m sinusoid:frequency=0.1,Q=1e-4",
    ),
    "rate": ({"model": TREND, "rate": 10}, f"-m {TREND} --rate 10"),
    "unit": ({"model": TREND, "time_unit": "ms"}, f"-m {TREND} --time-unit ms"),
    "sentinel": ({"model": TREND, "missing": [-127]}, f"-m {TREND} --missing=-127"),
    "wrap": ({"model": TREND, "wrap": {"y": 2}}, f"-m {TREND} --wrap y=2"),
    "held": ({"model": TREND, "held": True}, f"-m {TREND} --held y"),
    "counter": ({"model": TREND, "counter": "y"}, f"-m {TREND} --counter y"),
    "accuracy": ({"model": TREND, "measurement_sd": "s"}, f"-m {TREND} --measurement-sd s"),
    "regression": (
        {"model": "A=1,C=1,Q=0.01,R=1", "observation": "s"},
        "-m A=1,C=1,Q=0.01,R=1 --observation s",
    ),
    "transition": (
        {"model": "A=1,C=1,Q=0.01,R=1", "transition": "s"},
        "-m A=1,C=1,Q=0.01,R=1 --transition s",
    ),
    "control": ({"model": "A=0.9,B=1,C=1,Q=1,R=1", "inputs": "s"}, "-m A=0.9,B=1,C=1,Q=1,R=1 --inputs s"),
    "colour": ({"model": "A=1,C=1,Q=1,R=1", "process_ar": [0.5]}, "-m A=1,C=1,Q=1,R=1 --process-ar 0.5"),
    "forecast": ({"model": TREND, "forecast": 5}, f"-m {TREND} --forecast 5"),
    "grid": (
        {"model": TREND, "estimator": "rts", "every": 0.7, "forecast": 2},
        f"-m {TREND} -e rts --every 0.7 --forecast 2",
    ),
    "slice": ({"model": TREND, "start": 100, "count": 7}, f"-m {TREND} --start 100 --count 7"),
    "single": ({"model": TREND, "precision": "f32"}, f"-m {TREND} --precision f32"),
    "series": ({"model": "polynomial:order=0", "by": "room"}, "-m polynomial:order=0 --by room"),
    "series with no options": ({"by": "room", "forecast": 1}, "--by room --forecast 1"),
    "late rows": ({"model": TREND, "reorder": 2}, f"-m {TREND} --reorder 2"),
}


@pytest.mark.parametrize("case", CASES)
def test_an_option(command, rng, case):
    options, words = CASES[case]
    columns = {
        "t": uneven(rng, 500),
        "y": wave(rng, 500, gaps=0.05),
        "s": rng.uniform(0.5, 1, 500),
        "room": rng.choice(["a", "b"], 500),
    }
    columns["t"][[50, 51, 90, 99]] = columns["t"][[51, 50, 99, 90]]
    columns["y"][300:303] = -127 if case == "sentinel" else 0.5
    options = {"by": False, **options}
    result = recede.estimate(columns, columns="y", time="t", **options)
    written = command(
        columns, "--columns", "y", "--time", "t", *words.split(), *([] if options["by"] else ["--by", "none"])
    )
    same(written, result, 1e-6 if case == "single" else 1e-9)
    close(result.time, np.array(written["t"], dtype=float))
    assert not options["by"] or result.by[:, 0].tolist() == written["room"]


@pytest.mark.parametrize("estimator", ["ekf", "ukf", "rts", "mhe:horizon=10"])
def test_equations(command, rng, tmp_path, estimator):
    (tmp_path / "model.toml").write_text(PENDULUM)
    time = uneven(rng, 200) / 50
    columns = {"time": time, "other": time**2, "x": 0.48 * np.cos(3.08 * time) + rng.normal(0, 0.01, 200)}
    written = command(columns, "-m", tmp_path / "model.toml", "-e", estimator)
    same(written, recede.estimate(columns, recede.Model(**tomllib.loads(PENDULUM)), estimator))
    same(written, recede.estimate(columns["x"], tmp_path / "model.toml", estimator, time=time))


def test_the_presets_that_pick_their_columns(command, rng):
    time = np.arange(400) / 100
    sensor = {"time": time} | {
        name: rng.normal(9.81 * (name == "az"), 0.01, 400) for name in ("gx", "gy", "gz", "ax", "ay", "az")
    }
    same(command(sensor, "-m", "attitude"), recede.estimate(sensor, "attitude"))
    fixes = {
        "time": 100 * time,
        "Latitude": 48 + time / 100 + rng.normal(0, 1e-5, 400),
        "lng": 11 + rng.normal(0, 1e-5, 400),
    }
    same(command(fixes, "-m", "track"), recede.estimate(fixes, "track"))


def test_the_fit_of_the_nile_is_the_textbooks_and_the_commands():
    path = REPOSITORY / "data/nile.csv"
    fitted = recede.fit(path, "polynomial:order=0", keep_outliers=True)
    assert fitted.parameters == pytest.approx({"Q": 1469.1, "R": 15099}, rel=1e-3)
    assert fitted.has_converged and fitted.innovations.shape == (100, 1) and "mvf:horizon=" in fitted.report
    words = [os.environ["RECEDE"], "fit", path, "-m", "polynomial:order=0"]
    written = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert recede.fit(recede.read(path), "polynomial:order=0").model == recede.Model(written)


def test_a_fit_of_parameters_and_of_several_series(rng):
    time = np.arange(600) / 50
    swing = np.sin(0.1 * np.cos(2 * time)) + rng.normal(0, 0.003, 600)
    model = recede.Model(PENDULUM, parameters={"gravity": 5}, x0={"angle": 0.1})
    assert recede.fit(swing, model, time=time, parameters="gravity").parameters["gravity"] == pytest.approx(
        4, rel=0.02
    )
    samples, room = rng.normal(0, [1, 3], (2000, 2)).ravel(), ["a", "b"] * 2000
    fitted = recede.fit(samples, "polynomial:order=0,Q=0", keep=True, keep_outliers=True, by=room)
    variances = [np.var(samples[first::2], ddof=1) for first in (0, 1)]
    close([fitted.series[name].parameters["R"] for name in "ab"], variances, 1e-4)
    assert fitted.model.R[0, 0] == pytest.approx(np.mean(variances), rel=1e-4)
