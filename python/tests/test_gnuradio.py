"""The blocks for GNU Radio, against the command `recede`, which the variable RECEDE names."""

import io
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import recede

# GNU Radio keeps its preferences in the home folder, from its import on.
HOME = tempfile.TemporaryDirectory()
PRIVATE = {"HOME": HOME.name, "GR_PREFS_PATH": HOME.name, "GR_DONT_LOAD_PREFS": "1"}
with mock.patch.dict(os.environ, PRIVATE):
    gr = pytest.importorskip("gnuradio.gr")
    import pmt
    from gnuradio import blocks
    from recede.gnuradio import Canceller, Carrier, Estimator

EXAMPLE = Path(__file__).parents[2] / "examples/gnuradio/mains.grc"
LINE = "polynomial:order=1,Q=1e-3,R=0.1,P0=10"
LEVEL = "polynomial:order=0"
RANDOM = np.random.default_rng(7)
NOISE = RANDOM.normal(size=(20_000, 4)).astype(np.float32)
REAL = (np.sin(np.arange(20_000) / 50) + 0.3 * NOISE[:, 0]).astype(np.float32)
IQ = (np.exp(0.2j * np.pi * np.arange(20_000)) + 0.3 * (NOISE[:, 1] + 1j * NOISE[:, 2])).astype(np.complex64)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("GRC_", "GR_", "XDG_"))] + ["DISPLAY"]:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RECEDE", os.path.abspath(os.environ["RECEDE"]))
    monkeypatch.setenv("PYTHONPATH", str(Path(recede.__file__).parents[1]))
    monkeypatch.chdir(tmp_path)


def call(*arguments, status=0):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def values(samples):
    return samples.view(samples.real.dtype).reshape(len(samples), -1)


def command(*arguments):
    text = call(os.environ["RECEDE"], *arguments).stdout
    return np.genfromtxt(io.StringIO(text), delimiter=",", skip_header=1, ndmin=2)


def estimate(samples, model, estimator, *options):
    table = values(samples)
    names = ",".join(f"c{at}" for at in range(table.shape[1]))
    np.savetxt("in.csv", table, delimiter=",", header=names, comments="")
    return command("estimate", "in.csv", *(["-m", model] if model else []), "-e", estimator, *options)


def graph(name, samples, rate, **keys):
    path = "in.cf32" if np.iscomplexobj(samples) else "in.f32"
    samples.tofile(path)
    keys = {"input__path": path, "input__rate": rate, **keys}
    return command("run", name, *(f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()))


def assert_close(found, expected, tolerance=2e-6):
    np.testing.assert_allclose(values(found), values(expected), rtol=tolerance, atol=tolerance)


def tag(offset, key="mark"):
    return gr.python_to_tag(
        {
            "offset": offset,
            "key": pmt.intern(key),
            "value": pmt.from_long(offset),
            "srcid": pmt.intern("test"),
        }
    )


def source(samples, marks=(), repeat=False):
    """Any samples, as items of bytes."""
    size = samples.nbytes // len(samples)
    return blocks.vector_source_b(list(samples.tobytes()), repeat, size, [tag(at) for at in marks])


class Live(gr.sync_block):
    """A source that gives what the test feeds it, with a tag on every tenth item, and ends at None."""

    def __init__(self, dtype):
        super().__init__("live", None, [dtype])
        self.set_blkd_input_timer_value(0)
        self.message_port_register_out(pmt.intern("settings"))
        self.chunks = queue.Queue()

    def work(self, _, outputs):
        try:
            chunk = self.chunks.get(timeout=0.01)
        except queue.Empty:
            return 0
        if chunk is None:
            return -1
        outputs[0][: len(chunk)] = chunk
        for at in range(self.nitems_written(0), self.nitems_written(0) + len(chunk), 10):
            self.add_item_tag(0, tag(at))
        return len(chunk)


class Run:
    """A flowgraph with a sink on each output of the block."""

    def __init__(self, block, *sources, buffer=None, through=None):
        self.top, self.block, self.sources, self.fed = gr.top_block(), block, sources, 0
        signature = block.output_signature()
        sizes = [signature.sizeof_stream_item(port) for port in range(signature.max_streams())]
        self.sinks = [blocks.vector_sink_b(size) for size in sizes]
        if buffer:
            block.set_max_output_buffer(buffer)
        for port, own in enumerate(sources):
            self.top.connect(own, (block, port))
        for port, sink in enumerate(self.sinks):
            self.top.connect((block, port), *([through] if through else []), sink)

    def start(self, most=10_000_000):
        self.top.start(most)
        return self

    def finish(self):
        waiter = threading.Thread(target=self.top.wait, daemon=True)
        waiter.start()
        waiter.join(20)
        has_hung = waiter.is_alive()
        self.top.stop()
        assert not has_hung
        return self

    def feed(self, samples):
        """Returns once the block has taken them."""
        for first in range(0, len(samples), 500):
            self.sources[0].chunks.put(samples[first : first + 500])
        self.fed += len(samples)
        wait_for(lambda: self.block._first_item + self.block._items == self.fed)

    def end(self):
        self.sources[0].chunks.put(None)
        return self.finish()

    def rows(self, dtype=np.float32, port=0):
        size = self.sinks[port].input_signature().sizeof_stream_item(0)
        return np.array(self.sinks[port].data(), np.uint8).reshape(-1, size).view(dtype)

    def tags(self, key="mark", port=0):
        return [
            (own.offset, pmt.to_python(own.value)) for own in self.sinks[port].tags() if str(own.key) == key
        ]


def run(block, *samples, marks=()):
    return Run(block, source(samples[0], marks), *map(source, samples[1:])).start().finish()


def wait_for(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def live(block, dtype=np.float32):
    return Run(block, Live(dtype)).start()


def on_their_rows(marks):
    return [(at, at) for at in marks]


def script(code):
    """What a flowgraph logs. GNU Radio's logger keeps the streams that it started with, so it runs apart."""
    start = "from gnuradio import blocks, gr\nimport numpy as np, pmt\nfrom recede.gnuradio import *\n"
    done = call(sys.executable, "-c", start + code)
    return done.stdout + done.stderr


@pytest.fixture
def cache(tmp_path, tmp_path_factory):
    """One cache for all runs of grcc, which takes seconds to fill it."""
    shared = tmp_path_factory.getbasetemp() / "cache"
    shared.mkdir(exist_ok=True)
    (tmp_path / ".cache").symlink_to(shared)


def test_the_example_compiles_and_gives_the_numbers_of_the_command(tmp_path, cache):
    said = call(sys.executable, "-m", "recede.gnuradio")
    assert str(tmp_path) in said.stdout and not said.stderr
    call("grcc", "-o", ".", EXAMPLE)
    call(sys.executable, "mains.py")
    noisy, clean, smooth, offset = (
        np.fromfile(f"{name}.f32", np.float32) for name in ("noisy", "clean", "smooth", "offset")
    )
    assert len(noisy) == 20_000
    assert_close(clean, graph("hum", noisy, 1000), 2e-5)
    assert_close(smooth, estimate(clean, "polynomial:order=2", "ufir:horizon=101,lag=50", "--emit=fitted"))
    assert_close(offset, graph("carrier", noisy, 1000)[:, 2] - 50, 2e-5)
    assert np.median(offset) == pytest.approx(0.02, abs=0.005)

    # The variables reach the blocks.
    code = "import mains; top = mains.mains(); top.set_lag(5); top.set_notch_width(3); top.set_nominal(50.5)"
    call(sys.executable, "-c", code + "; top.run()")
    noisy, clean, smooth, offset = (
        np.fromfile(f"{name}.f32", np.float32) for name in ("noisy", "clean", "smooth", "offset")
    )
    assert_close(clean, graph("hum", noisy, 1000, hum__frequency=50.5, notch__bandwidth=3), 2e-5)
    assert_close(smooth, estimate(clean, "polynomial:order=2", "ufir:horizon=11,lag=5", "--emit=fitted"))
    assert np.median(offset) == pytest.approx(-0.48, abs=0.005)


def test_every_port_of_the_descriptions_fits_its_block(tmp_path, monkeypatch, cache):
    import yaml

    monkeypatch.setenv("GRC_BLOCKS_PATH", str(tmp_path / "blocks"))
    call(sys.executable, "-m", "recede.gnuradio", "--folder", "blocks")
    Path("myself.toml").write_text("kind = 'rts'")
    iq, model = {"type": "complex64"}, 'A=1,B=1,C=1,Q=1,R=1,states=["it\'s"]'
    # The keys of each block, and the type and the length of each input and output.
    one, pair = ("float", 1), ("complex", 1)
    summed = {"model": LINE, "added_models": "['A=0.5,C=1,Q=1,P0=1']", "estimator": "kalman"}
    cases = [
        ("estimator", {**iq, **summed, "sd": "True"}, [pair], [pair, ("float", 2)]),
        ("estimator", {"model": model, "estimator": "myself.toml", "inputs": "1"}, [one, one], [one]),
        ("estimator", {"vlen": "2", "emit": "state", "state_count": "4"}, [("float", 2)], [("float", 4)]),
        ("estimator", {"model": "", "estimator": "nlms:taps=2,mu=0.1,predict=1"}, [one], [one]),
        ("canceller", {**iq, "frequencies": "-50", "rate": "1e3"}, [pair], [pair]),
        ("carrier", {**iq, "more": "2", "rate": "1e3"}, [pair], [one] * 3),
    ]
    flowgraph = yaml.safe_load(EXAMPLE.read_text()) | {"blocks": [], "connections": []}

    def add(kind, keys):
        name = f"block{len(flowgraph['blocks'])}"
        flowgraph["blocks"].append({"name": name, "id": kind, "parameters": keys, "states": {"state": True}})
        return name

    for kind, keys, inputs, outputs in cases:
        name = add(f"recede_{kind}", keys)
        for port, (dtype, vlen) in enumerate(inputs):
            keys = {"type": dtype, "vlen": str(vlen), "vector": "[0] * 500", "repeat": "False"}
            flowgraph["connections"].append([add("blocks_vector_source_x", keys), "0", name, str(port)])
        for port, (dtype, vlen) in enumerate(outputs):
            sink = add("blocks_null_sink", {"type": dtype, "vlen": str(vlen)})
            flowgraph["connections"].append([name, str(port), sink, "0"])
    Path("ports.grc").write_text(yaml.safe_dump(flowgraph))
    call("grcc", "-o", ".", "ports.grc")
    assert "error" not in call(sys.executable, "mains.py").stdout


def test_the_installer_needs_no_gnu_radio(tmp_path):
    code = (
        "import sys; sys.modules['gnuradio'] = None; from recede.gnuradio.install import main; exit(main())"
    )
    assert "--system-site-packages" in call(sys.executable, "-c", code).stderr
    folder = tmp_path / ".grc_gnuradio"
    assert len(list(folder.glob("recede_*.block.yml"))) == 3
    (folder / "other.block.yml").touch()
    call(sys.executable, "-c", code, "--uninstall")
    assert os.listdir(folder) == ["other.block.yml"]

    (tmp_path / ".local/state/gnuradio").mkdir(parents=True)
    assert ".local/state/gnuradio" in call(sys.executable, "-c", code).stdout
    refusal = call(sys.executable, "-c", code, "--folder", folder / "other.block.yml", status=1)
    assert "--folder" in refusal.stderr


@pytest.mark.parametrize("estimator", recede.estimators())
def test_every_kind(estimator):
    kind, samples = estimator.partition(":")[0], REAL[:3000]
    if kind in ("lms", "nlms", "rls"):
        reference = NOISE[:3000, 0].copy()
        found = run(Estimator(None, estimator, emit="state", inputs=1), samples, reference)
        expected = estimate(np.c_[samples, reference], None, estimator, "--columns=c0", "--inputs=c1")
    elif kind == "rhlse":
        found = run(Estimator(None, estimator, emit="state", vlen=4), NOISE[:300])
        expected = estimate(NOISE[:300], None, estimator)
    else:
        found = run(Estimator(LINE, estimator, emit="state"), samples)
        expected = estimate(samples, LINE, estimator)
    assert_close(found.rows(), expected)


@pytest.mark.parametrize("emit", ["state", "fitted", "residual"])
@pytest.mark.parametrize("model", ["tone:frequency=100,Q=1e-3,R=0.1", LINE])
def test_complex_samples(model, emit):
    sd, samples = emit != "residual", IQ[:1000]
    found = run(Estimator(model, "kalman:lag=7", dtype="complex64", rate=1000, emit=emit, sd=sd), samples)
    expected = estimate(samples, model, "kalman:lag=7", "--rate=1000", f"--emit={emit}", *["--sd"] * sd)
    rows = np.hstack([found.rows(port=port) for port in range(1 + sd)])
    # The command writes each group's deviations beside its estimates.
    groups = 2 if model == LINE else 1
    assert_close(rows, expected.reshape(1000, groups, 1 + sd, -1).transpose(0, 2, 1, 3).reshape(1000, -1))


@pytest.mark.parametrize(
    "estimator", [own for own in recede.estimators() if "taps" not in own and "gain" not in own]
)
def test_every_kind_with_a_model_on_i_and_q(estimator):
    found = run(Estimator(LINE, estimator, dtype="complex64", emit="state"), IQ[:2500])
    assert_close(found.rows(), estimate(IQ[:2500], LINE, estimator))


@pytest.mark.parametrize("estimator", ["mvf:horizon=9,lag=3", "rts"])
def test_vectors_of_doubles_with_control_inputs(estimator):
    model, table = "A=0.9,B=1,C=1,Q=0.1,R=1", NOISE[:500].astype(np.float64)
    block = Estimator(model, estimator, dtype="float64", vlen=2, inputs=2)
    found = Run(block, source(table[:, :2]), source(table[:, 2:], [17])).start().finish()
    for at in 0, 1:
        options = f"--columns=c{at}", f"--inputs=c{at + 2}", "--emit=fitted"
        expected = estimate(table, model, estimator, *options)
        assert_close(found.rows(np.float64)[:, [at]], expected, 1e-12)
    assert found.tags() == [(17, 17)]


def test_a_complex_reference():
    estimator, reference = "nlms:taps=4,mu=0.2,complex=true", np.roll(IQ[:500], 3)
    found = run(Estimator(None, estimator, dtype="complex64", emit="residual", inputs=1), IQ[:500], reference)
    options = "--columns=c0,c1", "--inputs=c2,c3", "--emit=residual"
    assert_close(found.rows(), estimate(np.c_[IQ[:500], reference], None, estimator, *options))


@pytest.mark.parametrize("estimator", ["rts", "mvf:horizon=3001,lag=1500", "kalman:lag=-3"])
@pytest.mark.parametrize("count", [1, 40, 12_000])
def test_the_tail_and_the_tags_come_out(estimator, count):
    samples, marks = REAL[:count], sorted({0, count // 2, count - 1})
    model = "polynomial:order=0,Q=1e-3,R=0.1,P0=10"
    expected = estimate(samples, model, estimator, "--emit=fitted")
    samples.tofile("samples")
    for buffer, most in (None, 10_000_000), (1024, 100), (None, 1 if count < 100 else 777):
        for origin in "vector", "file", "head":
            block = Estimator(model, estimator, sd=True)
            first = {"vector": source(samples, marks), "file": blocks.file_source(4, "samples")}.get(origin)
            found = Run(block, first or blocks.head(4, count), buffer=buffer)
            if buffer and origin != "vector":
                found.sources[0].set_max_output_buffer(buffer)
            if not first:
                found.top.connect(source(samples, marks, repeat=True), found.sources[0])
            found.start(most).finish()
            assert_close(found.rows(), expected)
            assert found.tags() == found.tags(port=1) == ([] if origin == "file" else on_their_rows(marks))


def test_an_empty_stream():
    for block in (
        Estimator(LINE, "rts", dtype="F"),
        Canceller(50, 1, 1e3, dtype="F"),
        Carrier(50, 2, 1e3, dtype="F"),
    ):
        assert len(Run(block, blocks.vector_source_c([])).start().finish().rows()) == 0
        assert block.error is None


def test_a_reader_that_ends_ends_the_flowgraph():
    endless = Run(Estimator(LINE, "kalman:lag=5"), source(REAL, repeat=True), through=blocks.head(4, 100))
    assert len(endless.start().finish().rows()) == 100


def test_a_pause_is_not_the_end_and_a_second_run_starts_afresh():
    expected = estimate(REAL[:200], LINE, "kalman:lag=20", "--emit=fitted")
    found = live(Estimator(LINE, "kalman:lag=20"))
    found.feed(REAL[:100])
    wait_for(lambda: len(found.rows()) == 80)
    found.top.lock()
    found.top.unlock()
    found.feed(REAL[100:200])
    assert_close(found.end().rows(), expected)
    # GNU Radio counts items from 0 again after `unlock`.
    assert [row for row, _ in found.tags()] == [*range(0, 80, 10), *range(0, 120, 10)]

    again = run(Estimator(LINE, "kalman:lag=20"), REAL[:200])
    again.top.wait()
    again.sources[0].rewind()
    assert_close(again.start().finish().rows(), np.r_[expected, expected])


def test_events_are_tags():
    samples = 0.1 * NOISE[:600, 0]
    samples[200] += 30
    samples[400:] += 30
    found = live(Estimator(LEVEL + ",Q=1e-6,R=0.01", "kalman"))
    found.feed(samples[:100])
    assert found.block.retune("mvf:horizon=21,lag=10,gate=1e-6")
    found.feed(samples[100:])
    found.end()
    assert [[row for row, _ in found.tags(name)] for name in ("outlier", "step")] == [[200], [400]]


def test_the_canceller():
    hum = (REAL + np.sin(0.12 * np.pi * np.arange(len(REAL)))).astype(np.float32)
    found = run(Canceller([60, 120], 1, 1000), hum, marks=[0, 9000])
    assert_close(found.rows(), graph("hum", hum, 1000, hum__frequency=60, hum__harmonics=2), 2e-5)
    assert found.tags() == on_their_rows([0, 9000])
    expected = graph("spur", IQ, 48_000, spur__frequency=4800)
    assert_close(run(Canceller(4800, 100, 48_000, dtype="complex64"), IQ).rows(), expected, 2e-5)
    tones = run(Canceller(4800, 100, 48_000, dtype="complex64", emit="fitted"), IQ)
    assert_close(tones.rows(), values(IQ) - expected, 2e-5)


@pytest.mark.parametrize("lag", [0, 0.5])
@pytest.mark.parametrize("samples", [IQ, IQ.real.copy()], ids=["complex", "real"])
def test_the_carrier(samples, lag):
    marks = [0, 5003, 12_345, len(samples) - 1]
    block = Carrier(100.5, 2, 1000, dtype=samples.dtype, lag=lag, phase=True, drift=True)
    found = run(block, samples, marks=marks)
    expected = graph("carrier", samples, 1000, tracker__frequency=100.5, tracker__lag=lag)
    assert_close(
        np.hstack([found.rows(np.float64, port) for port in (1, 0, 2)]), expected[:, 1:].copy(), 1e-4
    )
    times = expected[:, 0]
    assert found.tags(port=2) == [(np.abs(times - at / 1000).argmin(), at) for at in marks]
    assert found.tags("row_time") == [(0, pytest.approx(times[0]))]
    assert found.tags("row_rate") == [(0, pytest.approx(1 / (times[1] - times[0])))]


@pytest.mark.parametrize(
    "change",
    [
        {"mu": 0.5},
        {"estimator": "sslms:mu=0.5"},
        pmt.intern("mu=.5"),
        pmt.intern("sslms:mu=0.5"),
        pmt.to_pmt({"mu": 0.5}),
        pmt.cons(pmt.intern("mu"), pmt.from_double(0.5)),
    ],
    ids=["key", "whole", "text", "kind", "dict", "pair"],
)
def test_a_new_step_size_keeps_the_state(change):
    block = Estimator("A=1,C=1", "sslms:mu=0.125")
    found = Run(block, Live(np.float32))
    found.top.msg_connect(found.sources[0], "settings", block, "retune")
    found.start()
    found.feed(REAL[:50])
    if isinstance(change, dict):
        assert block.retune(**change)
    else:
        before = block._settings
        found.sources[0].message_port_pub(pmt.intern("settings"), change)
        wait_for(lambda: block._settings is not before)
    found.feed(REAL[50:100])
    state, expected = 0.0, []
    for at, sample in enumerate(REAL[:100]):
        state += (0.125 if at < 50 else 0.5) * (sample - state)
        expected.append(state)
    assert_close(found.end().rows(), np.array(expected))


@pytest.mark.parametrize("change", [{"R": 4}, {"model": "A=1,C=1,Q=0.1,R=4,P0=1"}])
def test_a_new_noise_keeps_the_state(change):
    found = live(Estimator("A=1,C=1,Q=0.1,R=1,P0=1", "kalman"))
    found.feed(REAL[:50])
    assert found.block.retune(**change)
    found.feed(REAL[50:100])
    state, variance, expected = 0.0, 1.0, []
    for at, sample in enumerate(REAL[:100]):
        gain = variance / (variance + (1 if at < 50 else 4))
        state, variance = state + gain * (sample - state), (1 - gain) * variance + 0.1
        expected.append(state)
    assert_close(found.end().rows(), np.array(expected))


def test_a_new_noise_of_a_model_with_equations():
    text = "P0 = 1\nQ = { x = %g }\nR = 1\n[dynamics]\nx = 'sin(x)'\n[measurements]\ny = 'x'\n"
    Path("calm.toml").write_text(text % 0.01)
    Path("rough.toml").write_text(text % 0.5)
    found = live(Estimator("calm.toml", "ekf"))
    assert found.block.retune(model="rough.toml")
    found.feed(REAL[:50])
    # There and back, which a new stage would show.
    assert found.block.retune("R=3") and found.block.retune("R=1")
    found.feed(REAL[50:100])
    expected = estimate(REAL[:100], "rough.toml", "ekf", "--columns=c0", "--emit=fitted")
    assert_close(found.end().rows(), expected)


def test_a_new_step_size_keeps_the_weights():
    estimator = "nlms:taps=4,mu=0.1,predict=1"
    found = live(Estimator(None, estimator))
    found.feed(REAL[:50])
    assert found.block.retune(mu=0.5) and found.block.retune(mu=0.1)
    found.feed(REAL[50:100])
    assert_close(found.end().rows(), estimate(REAL[:100], None, estimator, "--emit=fitted"))


def test_other_changes_start_a_new_stage_at_that_row():
    found = live(Estimator(LINE, "mvf:horizon=21,lag=10"))
    found.feed(REAL[:100])
    assert found.block.retune("R=2")
    assert found.block.retune("horizon=41,lag=30")
    found.feed(REAL[100:200])
    assert found.block.retune(estimator="rts", model=LEVEL + ",Q=1,R=1")
    found.feed(REAL[200:300])
    rows = found.end().rows()
    assert_close(rows[:90], estimate(REAL[:100], LINE, "mvf:horizon=21,lag=10", "--emit=fitted")[:90])
    noisier = LINE.replace("R=0.1", "R=2")
    assert_close(rows[100:200], estimate(REAL[100:200], noisier, "mvf:horizon=41,lag=30", "--emit=fitted"))
    assert_close(rows[200:], estimate(REAL[200:300], LEVEL + ",Q=1,R=1", "rts", "--emit=fitted"))
    assert found.tags() == on_their_rows(range(0, 300, 10))


def test_changes_at_full_speed_lose_no_row_or_tag():
    block, marks = Estimator(LEVEL, "ufir:horizon=1", emit="state"), range(0, len(REAL), 97)
    ramp = np.arange(len(REAL), dtype=np.float32)
    found, changes = Run(block, source(ramp, marks)).start(20), 0
    while found.sinks[0].nitems_read(0) < len(ramp) - 30 and changes < 10_000:
        assert block.retune(horizon=3 + changes % 20, lag=1 + changes % 20, model="A=1,C=1")
        changes += 1
    rows = found.finish().rows()[:, 0]
    assert len(rows) == len(ramp) and np.abs(rows - ramp).max() < 22
    assert found.tags() == on_their_rows(marks)


def test_new_settings_of_the_canceller():
    found = live(Canceller(50, 1, 1000))
    found.feed(REAL[:1000])
    assert found.block.retune("frequencies=[60],bandwidth=2")
    found.feed(REAL[1000:2000])
    # There and back, which a new stage would show.
    assert found.block.retune(bandwidth=5) and found.block.retune(bandwidth=2)
    found.feed(REAL[2000:3000])
    later = graph("hum", REAL[1000:3000], 1000, hum__frequency=60, notch__bandwidth=2)
    assert_close(found.end().rows(), np.r_[graph("hum", REAL[:1000], 1000), later], 2e-5)


def test_new_settings_of_the_carrier():
    found = live(Carrier(100, 2, 1000, dtype="complex64"), np.complex64)
    found.feed(IQ[:4000])
    assert found.block.retune(span=3)
    found.feed(IQ[4000:4010])
    assert found.block.retune("span=5")
    found.feed(IQ[4010:8000])
    first = graph("carrier", IQ[:4000], 1000, tracker__frequency=100)
    second = graph("carrier", IQ[4010:8000], 1000, tracker__frequency=100, tracker__span=5)
    assert_close(found.end().rows(np.float64), np.r_[first[:, 2], second[:, 2]])
    assert found.tags("row_time")[1] == (len(first), pytest.approx(4.01 + second[0, 0]))
    expected = [(np.abs(first[:, 0] - at / 1000).argmin(), at) for at in range(0, 4000, 10)]
    expected += [
        (len(first) + np.abs(4.01 + second[:, 0] - at / 1000).argmin(), at) for at in range(4000, 8000, 10)
    ]
    # A tag midway between two rows may go on either.
    assert [value for _, value in found.tags()] == [value for _, value in expected]
    assert np.mean(np.array(found.tags()) != np.array(expected)) < 0.1
    assert np.abs(np.array(found.tags()) - np.array(expected)).max() <= 1


def test_a_refused_setting_changes_nothing():
    found = live(Estimator(LINE, "mvf:horizon=21,lag=10", emit="state"))
    found.feed(REAL[:100])
    for text in "R=-1", "lag=99", "R=2,lag=99", "horizn=3", "nothing", "lag", f"model='{LEVEL},Q=1,R=1'":
        assert not found.block.retune(text)
    assert not found.block.retune(estimator="absent.toml")
    found.feed(REAL[100:200])
    assert_close(found.end().rows(), estimate(REAL[:200], LINE, "mvf:horizon=21,lag=10"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Estimator("A=1,B=1,C=1,Q=1,R=1", "kalman"), "1 value.* of control on the second input"),
        (lambda: Estimator(LINE, "kalman", inputs=1), "nothing on the second input"),
        (lambda: Estimator("tone:frequency=0.1", "sslms:mu=0.1", rate=1), "takes 2 values"),
        (lambda: Estimator(LINE, "kalman", emit="state", states=3), r"2 states \(value, rate\)"),
        (lambda: Estimator(LEVEL, "ufir:horizon=3", sd=True), "Q and R"),
        (lambda: Estimator(LINE, "residuals:horizon=100"), "no fitted output"),
        (lambda: Estimator(LINE, "kalman", dtype="int16"), "float32"),
        (lambda: Canceller(50, -1, 1000), "bandwidth"),
        (lambda: Carrier(600, 2, 1000), "frequency"),
    ],
)
def test_a_block_that_cannot_run_is_refused(make, message):
    with pytest.raises(recede.Error, match=message):
        make()


def test_an_error_ends_an_endless_flowgraph():
    controls = np.where(np.arange(len(REAL)) == 15_000, np.nan, 0).astype(np.float32)
    for block, second, message in [
        (Estimator("A=1,B=1,C=1,Q=1,R=1", "kalman", inputs=1), controls, "15000"),
        (Estimator(None, "lms:taps=8,mu=5", inputs=1), NOISE[:, 0].copy(), "diverge"),
    ]:
        found = Run(block, source(REAL, repeat=True), source(second, repeat=True)).start().finish()
        assert message in str(block.error)
        assert len(found.rows()) <= 15_000 and np.isfinite(found.rows()).all()


def test_the_log_has_errors_refusals_and_each_warning_once():
    log = script("""
noise = np.random.default_rng(1).normal(size=100_000)
top, carrier = gr.top_block(), Carrier(50, 2, 1000, window=10)
failing = Estimator(None, "lms:taps=8,mu=5,predict=1")
source = blocks.vector_source_f(noise)
top.connect(source, carrier, blocks.null_sink(8))
top.connect(blocks.vector_source_f(noise), failing, blocks.null_sink(4))
carrier.retune("spam=3")
carrier._sink._post(pmt.intern("retune"), pmt.from_long(3))
top.run()
source.rewind()
top.run()
""")
    assert log.count("the phase does not follow its fit") == 1
    assert "unknown key `spam`" in log and "a message must be text" in log
    assert "recede_estimator :error: the stream ends here" in log
