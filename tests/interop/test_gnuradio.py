"""Samples and tags to and from GNU Radio's ZeroMQ and UDP blocks."""

import json
import socket
import tempfile
import unittest
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr, network, zeromq
from support import estimate, finish, free_port, wait_for

RAMP = (np.arange(20_000) * (1 - 2j)).astype(np.complex64)
VALUES = {
    "rx_time": (pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.25)), "[5,0.25]"),
    "count": (pmt.from_long(-3), "-3"),
    "big": (pmt.from_long(-(2**40)), str(-(2**40))),
    "z": (pmt.from_complex(1 - 2j), "[1.0,-2.0]"),
    "taps": (pmt.init_f32vector(2, [0.5, 2]), "[0.5,2.0]"),
    "table": (pmt.to_pmt({"a": True, "b": "text"}), '{"a":true,"b":"text"}'),
}


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})


class GnuRadio(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def run_graph(self, *chain):
        graph = gr.top_block()
        graph.connect(*chain)
        graph.start()
        self.addCleanup(lambda: (graph.stop(), graph.wait(), chain))

    def test_from_pub_and_push(self):
        for make in zeromq.pub_sink, zeromq.push_sink:
            for has_tags in False, True:
                with self.subTest(sink=make.__name__, has_tags=has_tags):
                    self.check_from(make, has_tags)
                    self.doCleanups()
                    self.setUp()

    def check_from(self, make, has_tags):
        port, path = free_port(), self.folder / "out.sigmf-data"
        tags = [tag(100 + at, key, value) for at, (key, (value, _)) in enumerate(VALUES.items())]
        sink = make(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100, has_tags)
        self.run_graph(blocks.vector_source_c(RAMP, True, 1, tags), blocks.throttle(8, 400e3), sink)
        finish(self, estimate(self, f"zmq://127.0.0.1:{port}?format=cf32", "--count", len(RAMP), "-o", path))

        # A subscriber joins wherever the ramp has got to.
        samples = np.fromfile(path, np.complex64)
        first = int(samples[0].real)
        np.testing.assert_array_equal(samples, np.roll(RAMP, -first))
        annotations = json.loads(path.with_suffix(".sigmf-meta").read_text())["annotations"]
        found = {(note["core:sample_start"] + first) % len(RAMP): note["core:comment"] for note in annotations}
        wanted = {100 + at: f"{key} = {text}" for at, (key, (_, text)) in enumerate(VALUES.items())}
        self.assertEqual(found, wanted if has_tags else {})

    def test_to_sub_and_pull(self):
        RAMP.tofile(self.folder / "in.sigmf-data")
        note = {"core:sample_start": 12_345, "core:label": "burst", "x:more": {"size": [1, 2.5]}}
        metadata = {"global": {"core:datatype": "cf32_le"}, "annotations": [note]}
        (self.folder / "in.sigmf-meta").write_text(json.dumps(metadata))
        for make, keys in (zeromq.sub_source, "socket=pub&wait"), (zeromq.pull_source, "socket=push"):
            for has_tags in False, True:
                with self.subTest(source=make.__name__, has_tags=has_tags):
                    self.check_to(make, keys, has_tags)

    def check_to(self, make, keys, has_tags):
        port, sink = free_port(), blocks.vector_sink_c()
        self.run_graph(make(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100, has_tags), sink)
        address = f"zmq://127.0.0.1:{port}?{keys}&tags={str(has_tags).lower()}"
        finish(self, estimate(self, self.folder / "in.sigmf-meta", "-o", address))
        wait_for(lambda: len(sink.data()) >= len(RAMP))
        np.testing.assert_array_equal(sink.data(), RAMP)
        found = {str(tag.key): (tag.offset, pmt.to_python(tag.value)) for tag in sink.tags()}
        wanted = {"core:label": (12_345, "burst"), "x:more": (12_345, {"size": (1, 2.5)})}
        self.assertEqual(found, wanted if has_tags else {})

    def test_from_udp_with_a_packet_dropped(self):
        for number, header, per_packet in (1, "sequence", 183), (2, "sequence-size", 182):
            with self.subTest(header=header), socket.socket(type=socket.SOCK_DGRAM) as relay:
                relay.bind(("127.0.0.1", 0))
                relay.settimeout(30)
                port, samples = free_port(socket.SOCK_DGRAM), RAMP[: 10 * per_packet].copy()
                run = estimate(self, f"udp://:{port}?format=cf32&header={header}", "--output-format", "cf32")
                self.assertIn(b"measured", run.stderr.readline())
                sink = network.udp_sink(8, 1, "127.0.0.1", relay.getsockname()[1], number, 1472, False)
                self.run_graph(blocks.vector_source_c(samples), sink)
                packets = [relay.recv(2000) for _ in range(10)]
                for packet in [*packets[:4], *packets[5:], b""]:
                    relay.sendto(packet, ("127.0.0.1", port))

                output, messages = finish(self, run)
                samples[4 * per_packet : 5 * per_packet] = complex("nan+nanj")
                np.testing.assert_array_equal(np.frombuffer(output, np.complex64), samples)
                self.assertIn(f"{per_packet} row(s) lost", messages)
