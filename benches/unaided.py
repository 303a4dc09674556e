"""Runs `recede estimate` with no options on seeded, simulated logs: `unaided.py BINARY [--seeds N]`.

Its error stands beside those of SciPy's Savitzky-Golay filter and running median. Those two get the window,
and the order, that comes closest to the truth on each log. Gaps are interpolated and angles unwrapped for them.
It exits with 1 if a target is missed.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.signal import savgol_filter

Array = NDArray[np.float64]
Signal = Callable[[Array], Array]

SIGNALS = ("smooth", "stepped", "quantised", "wrapping")
FAULTS = ("clean", "spikes", "gaps", "jitter", "held")
# What a run says when it has found something, and the signal for which that is right.
FINDINGS = {"outlier|sentinel": "", "held": "", "counter": "", "lasting step": "stepped", "wraps": "wrapping"}


@dataclass
class Log:
    time: Array
    samples: Array
    truth: Array
    period: float | None


@dataclass
class Outcome:
    signal: str
    fault: str
    seed: int
    ours: float
    # Beside the samples, on the rows that have one.
    against_raw: float
    savgol: float
    median: float
    covered: float
    said: str

    @property
    def ratio(self) -> float:
        return self.ours / min(self.savgol, self.median)

    @property
    def is_false_alarm(self) -> bool:
        return any(re.search(words, self.said) and self.signal != right for words, right in FINDINGS.items())


def waves(rng: Generator, rows: int, size: float) -> Signal:
    """One to three sines, with from 100 rows to the whole log in a period."""
    count = rng.integers(1, 4)
    periods, phases = np.exp(rng.uniform(np.log(100), np.log(rows), count)), rng.uniform(0, 7, count)
    sizes = size * periods / periods.max()
    return lambda time: np.sin(2 * np.pi * time[:, None] / periods + phases) @ sizes


def steps(rng: Generator, rows: int) -> Signal:
    """Two to eight steps of 3 to 300 times the noise, on a drift in half of the logs."""
    places = np.sort(rng.uniform(0.03 * rows, 0.97 * rows, rng.integers(2, 9)))
    sizes = rng.choice([-1, 1], len(places)) * 10 ** rng.uniform(1, 2) * 3 ** rng.uniform(-1, 1, len(places))
    drift = rng.choice([0, 10 / rows])
    return lambda time: (time[:, None] >= places) @ sizes + drift * time


def simulate(signal: str, fault: str, seed: int) -> Log:
    """The noise is 1, but under a quantum, which is 1."""
    rng = np.random.default_rng([SIGNALS.index(signal), FAULTS.index(fault), seed])
    rows, noise, period = int(rng.choice([600, 1500, 4000])), 1.0, None
    time = np.arange(rows) + (rng.uniform(-0.4, 0.4, rows) if fault == "jitter" else 0.0)
    if signal == "stepped":
        truth = steps(rng, rows)(time)
    elif signal == "quantised":
        truth, noise = waves(rng, rows, rng.uniform(3, 12))(time), rng.choice([0, 0.1, 0.3, 0.6])
    else:
        truth = waves(rng, rows, 10 ** rng.uniform(0.5, 2))(time)
    truth += rng.uniform(-3, 3) if signal == "wrapping" else rng.uniform(0, 1000)
    if signal == "wrapping":
        truth += rng.choice([0, rng.uniform(0.5, 5)]) * time
    samples = truth + noise * rng.standard_normal(rows)
    samples = samples.round(0 if signal == "quantised" else 3)

    if fault == "spikes":
        hit = rng.random(rows) < rng.choice([0.003, 0.01, 0.03])
        samples[hit] += (rng.choice([-1, 1], rows) * 10 ** rng.uniform(1, 3, rows))[hit].round()
    elif fault == "gaps":
        samples[rng.random(rows) < 0.1] = np.nan
        for start in rng.integers(0, rows, 3):
            samples[start : start + rng.integers(5, 30)] = np.nan
    elif fault == "held":
        hold = rng.integers(2, 11)
        samples = samples[np.arange(rows) // hold * hold]
    if signal == "wrapping":
        period, start = rng.choice([360, 2 * np.pi]), rng.choice([0, -0.5])
        samples = (((samples / 360 - start) % 1 + start) * period).round(5)
        truth *= period / 360
    return Log(time, samples, truth, period)


def errors(log: Log, estimate: Array) -> Array:
    difference = estimate - log.truth
    return difference if log.period is None else (difference + log.period / 2) % log.period - log.period / 2


def rms(log: Log, estimate: Array, rows: NDArray[np.bool_] | slice = slice(None)) -> float:
    return float(np.nan_to_num(np.sqrt(np.mean(errors(log, estimate)[rows] ** 2)), nan=np.inf))


def peers(log: Log) -> tuple[float, float]:
    """The errors of the best Savitzky-Golay filter and of the best median."""
    there = np.isfinite(log.samples)
    samples = log.samples[there] if log.period is None else np.unwrap(log.samples[there], period=log.period)
    filled = np.interp(log.time, log.time[there], samples)
    windows = sorted({2 * int(1.25**power) + 1 for power in range(26)} - set(range(len(filled), 10_000)))
    fits = (savgol_filter(filled, size, order) for size in windows for order in (1, 2, 4) if order < size)
    medians = (median_filter(filled, size, mode="nearest") for size in windows if size < 200)
    return min(rms(log, fit) for fit in fits), min(rms(log, median) for median in medians)


def judge(job: tuple[Path, Path, str, str, int]) -> Outcome:
    binary, folder, signal, fault, seed = job
    log, path = simulate(signal, fault, seed), folder / f"{signal}-{fault}-{seed}.csv"
    np.savetxt(path, np.c_[log.time, log.samples], "%.10g", ",", header="time,y", comments="")
    command = [str(binary), "estimate", path.name, "--emit", "fitted", "--sd"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60, check=True)
    _, estimate, sd = np.genfromtxt(done.stdout.splitlines(), delimiter=",", skip_header=1).T
    covered = float(np.mean(abs(errors(log, estimate)) <= 2 * sd))
    said = next(line for line in done.stderr.splitlines() if line.startswith("  `y`"))
    there = np.isfinite(log.samples)
    against_raw = rms(log, estimate, there) / rms(log, log.samples, there)
    return Outcome(signal, fault, seed, rms(log, estimate), against_raw, *peers(log), covered, said.strip())


def report(outcomes: list[Outcome]) -> Iterator[str]:
    yield "| Signal | " + " | ".join(FAULTS) + " |\n" + "|---" * (len(FAULTS) + 1) + "|"
    for signal in SIGNALS:
        groups = ([one for one in outcomes if (one.signal, one.fault) == (signal, fault)] for fault in FAULTS)
        ratios = ([one.ratio for one in group] for group in groups)
        yield f"| {signal} | " + " | ".join(f"{np.median(r):.2f} ({max(r):.2f})" for r in ratios) + " |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seeds", type=int, default=40, help="logs of each signal with each fault")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--keep", type=Path, help="a folder for the logs; the worst are then listed")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        ends = [args.binary.resolve()], [args.keep or Path(scratch)]
        outcomes = list(pool.map(judge, product(*ends, SIGNALS, FAULTS, seeds)))

    clean = [one for one in outcomes if one.fault == "clean"]
    worse, alarms = [one for one in outcomes if one.against_raw > 1], [one for one in clean if one.is_false_alarm]
    ratio, covered = np.median([one.ratio for one in outcomes]), np.mean([one.covered for one in outcomes])
    print("The median (and the worst) ratio of our RMS error to the better peer's:\n", *report(outcomes), sep="\n")
    print(f"\nmedian ratio {ratio:.2f}; lost on {sum(one.ratio > 1 for one in outcomes)} of {len(outcomes)} logs")
    print(f"worse than the raw samples on {len(worse)}")
    print(f"within two standard deviations: {covered:.1%}")
    print(f"false alarms on {len(alarms)} of {len(clean)} clean logs")
    for one in worse + alarms + sorted(outcomes, key=lambda one: -one.ratio)[: 25 if args.keep else 0]:
        figures = f"{one.ratio:.2f} of the peer, {one.against_raw:.2f} of raw"
        print(f"{one.signal}-{one.fault}-{one.seed}: {figures}; {one.said}")
    return int(ratio > 1 or bool(worse) or not 0.9 <= covered <= 0.99 or 20 * len(alarms) >= len(clean))


if __name__ == "__main__":
    sys.exit(main())
