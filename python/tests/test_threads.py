"""A long call lets other threads run, ends at Ctrl-C, and works in a forked process."""

import multiprocessing
import signal
import threading
import time

import numpy as np
import pytest
import recede
from support import PENDULUM, close, wave

# Each would take minutes.
ENDLESS = {
    "estimate": lambda: recede.estimate(np.zeros(2_000_000), PENDULUM, "mhe:horizon=300", rate=50),
    "stream": lambda: recede.Stream(PENDULUM, "mhe:horizon=300", rate=50).process(np.zeros(2_000_000)),
    "savgol_filter": lambda: recede.savgol_filter(np.tile([1, 2, np.nan], 7_000_000), 201, 12),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_another_thread_can_interrupt_a_long_call(name):
    def press():
        # Waking again and again needs the GIL each time.
        for _ in range(50):
            time.sleep(0.01)
        signal.raise_signal(signal.SIGINT)

    previous, thread = (
        signal.signal(signal.SIGINT, signal.default_int_handler),
        threading.Thread(target=press),
    )
    thread.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            ENDLESS[name]()
    finally:
        thread.join()
        signal.signal(signal.SIGINT, previous)


def states_of(samples):
    return recede.estimate(samples, "polynomial:order=1").states


@pytest.mark.filterwarnings("ignore")
def test_a_forked_process_can_fit(rng):
    samples = wave(rng, 500, 3)
    here = states_of(samples)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        close(pool.apply_async(states_of, [samples]).get(timeout=60), here)
