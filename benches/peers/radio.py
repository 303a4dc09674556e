"""Three GNU Radio filters on one stream: the fastest of its direct and FFT kinds and of some buffer sizes."""

import os
import sys
import time
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from gnuradio.filter import fft_filter_fff, fir_filter_fff
from turns import Work, fastest, serve

STREAM = 5_000_000
TAPS = np.fromfile("taps", np.float32).reshape(3, -1)


def run(make: Any, chain: list[Any], sinks: list[Any], buffer: int) -> None:
    graph, filters = gr.top_block(), [make(1, taps) for taps in TAPS]
    for block in chain + filters:
        block.set_min_output_buffer(buffer)
    for block, sink in zip(filters, sinks, strict=True):
        graph.connect(chain[-1], block, sink)
    if len(chain) > 1:
        graph.connect(*chain)
    graph.run()


def stream(make: Any, buffer: int) -> int:
    chain = [blocks.null_source(4), blocks.head(4, STREAM)]
    run(make, chain, [blocks.null_sink(4) for _ in TAPS], buffer)
    return STREAM


def read(make: Any, buffer: int) -> int:
    run(make, [blocks.file_source(4, "stream.f32")], [blocks.null_sink(4) for _ in TAPS], buffer)
    return os.path.getsize("stream.f32") // 4


def main() -> None:
    gr.logging().set_default_level(gr.log_levels.err)
    kinds, buffers = (fir_filter_fff, fft_filter_fff), (8192, 65536, 262144)
    work = read if sys.argv[1] == "file" else stream
    choices: dict[Work, Any] = {partial(work, make, size): make for make in kinds for size in buffers}
    best = fastest(list(choices), time.process_time)

    samples, sinks = np.fromfile("input", np.float32), [blocks.vector_sink_f() for _ in TAPS]
    run(choices[best], [blocks.vector_source_f(samples)], sinks, 8192)
    outputs = [np.resize(sink.data(), len(samples)) for sink in sinks]
    np.array(outputs, np.float32).tofile("output")
    serve(best, time.process_time)


main()
