"""The turns that the Python peers take. `benches/src/peer.rs` gives the protocol."""

import sys
from collections.abc import Callable

Work = Callable[[], int]
Clock = Callable[[], float]


def rate(work: Work, clock: Clock) -> float:
    start = clock()
    return work() / (clock() - start)


def fastest(choices: list[Work], clock: Clock) -> Work:
    return max(choices, key=lambda work: max(rate(work, clock) for _ in range(2)))


def serve(work: Work, clock: Clock) -> None:
    print("ready", flush=True)
    for _ in sys.stdin:
        print(rate(work, clock), flush=True)
