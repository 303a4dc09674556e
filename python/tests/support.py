from pathlib import Path

import numpy as np

REPOSITORY = Path(__file__).resolve().parents[2]
TREND = "polynomial:order=1,Q=1e-3,R=0.04"
PENDULUM = """
continuous = true
x0 = { angle = 0.5 }
P0 = 0.1
Q = { speed = 0.01 }
R = 1e-4
parameters = { gravity = 9.81 }
dynamics = { angle = "speed", speed = "-gravity * sin(angle)" }
measurements = { x = "sin(angle)" }
"""


def wave(rng, rows, *shape, gaps=0.0):
    """Slow sines in noise of deviation 0.2."""
    samples = np.sin(np.arange(rows).reshape(rows, *[1] * len(shape)) / 40 + rng.random(shape)) + rng.normal(
        0, 0.2, (rows, *shape)
    )
    return np.where(rng.random(samples.shape) < gaps, np.nan, samples)


def uneven(rng, rows):
    return np.cumsum(rng.uniform(0.5, 1.5, rows))


def close(got, wanted, tolerance=1e-9):
    """Within a share of each column's size."""
    got, wanted = np.asarray(got, dtype=float), np.asarray(wanted, dtype=float)
    assert got.shape == wanted.shape
    size = np.fmax.reduce(np.abs(wanted), axis=0, initial=1e-300)
    np.testing.assert_allclose(got / size, wanted / size, rtol=0, atol=tolerance)
