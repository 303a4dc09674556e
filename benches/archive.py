"""Smooths an archive ten times a worker's memory limit, from files to files, on one worker and on two.

It needs the Python package with Dask, and room for the archive twice in the temporary folder.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import recede.dask
from distributed import Client, LocalCluster
from numpy.typing import NDArray

CHUNK_ROWS = 1_000_000
MODEL, ESTIMATOR, REACH = "polynomial:order=2,Q=1e-9,R=0.01", "mvf:horizon=1001,lag=500", 1000


def chunk(number: int) -> NDArray[np.float64]:
    """A slow sine in noise, with one sample in a thousand missing."""
    random, rows = np.random.default_rng(number), np.arange(CHUNK_ROWS) + number * CHUNK_ROWS
    return np.where(
        random.random(CHUNK_ROWS) < 1e-3, np.nan, np.sin(rows / 1e3) + random.normal(0, 0.1, CHUNK_ROWS)
    )


def load(folder: Path, block_id: Any = None) -> NDArray[np.float64]:
    return np.load(folder / f"{block_id[0]}.npy")


def peak_megabytes() -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1e3


def run(folder: Path, chunks: int, workers: int, limit: int) -> dict[str, float]:
    keys: dict[str, Any] = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": limit}
    with (
        LocalCluster(**keys, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        archive = da.map_blocks(load, folder, chunks=((CHUNK_ROWS,) * chunks,), meta=np.empty(0))
        # The client and the scheduler share this process.
        start, before = time.perf_counter(), time.process_time()
        result = recede.dask.estimate(archive, MODEL, ESTIMATOR, emit="fitted", sd=False)
        da.to_npy_stack(folder / "smooth", result.fitted)
        seconds, serial = time.perf_counter() - start, time.process_time() - before
        return {"seconds": seconds, "serial": serial, "peak": max(client.run(peak_megabytes).values())}


def check(folder: Path, number: int) -> None:
    """The rows on both sides of a border are those of one process."""
    whole = recede.estimate(np.concatenate([chunk(number), chunk(number + 1)]), MODEL, ESTIMATOR).fitted
    stored = np.concatenate([np.load(folder / "smooth" / f"{own}.npy") for own in (number, number + 1)])
    np.testing.assert_allclose(stored[REACH:-REACH], whole[REACH:-REACH], rtol=0, atol=1e-9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=int, default=400, help="a worker's memory limit, in MB")
    limit = parser.parse_args().limit * 10**6
    chunks = -(-10 * limit // (8 * CHUNK_ROWS))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number in range(chunks):
            np.save(folder / f"{number}.npy", chunk(number))
        print(
            f"{8 * chunks * CHUNK_ROWS / 1e9:.1f} GB in {chunks} chunks, with {limit // 10**6} MB for a worker\n"
        )
        print(
            "| Workers | Seconds | Million rows a second | Peak of a worker, MB | CPU of client and scheduler, s |"
        )
        print("|---|---|---|---|---|")
        for workers in (1, 2):
            own = run(folder, chunks, workers, limit)
            check(folder, chunks // 2)
            rate = chunks * CHUNK_ROWS / own["seconds"] / 1e6
            print(
                f"| {workers} | {own['seconds']:.1f} | {rate:.1f} | {own['peak']:.0f} | {own['serial']:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
