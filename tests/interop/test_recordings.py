"""What we write, as the sigmf package and SciPy read it."""

import json
import tempfile
import unittest
from pathlib import Path

import numpy as np
import sigmf
from scipy.io import wavfile
from support import estimate, finish

SAMPLES = np.array([0.5 - 0.25j, -1 + 0.125j, 0.75j], np.complex64)


class Recordings(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.input = self.folder / "in.sigmf-meta"
        SAMPLES.tofile(self.folder / "in.sigmf-data")
        metadata = {
            "global": {"core:datatype": "cf32_le", "core:sample_rate": 48e3},
            "captures": [{"core:sample_start": 0, "core:frequency": 1e8}],
            "annotations": [{"core:sample_start": 1, "core:sample_count": 2, "core:label": "burst"}],
        }
        self.input.write_text(json.dumps(metadata))

    def test_sigmf_is_valid(self):
        path = self.folder / "out.sigmf-meta"
        for name in "sigmf", "sigmf:cf64", "sigmf:cs16", "sigmf:cs32_be", "sigmf:cu8", "sigmf:s16":
            with self.subTest(name):
                finish(self, estimate(self, self.input, "--emit", "fitted", "--output-format", name, "-o", path))
                recording = sigmf.fromfile(str(path))
                recording.validate()
                np.testing.assert_array_equal(recording.read_samples().ravel().view(np.complex64), SAMPLES)
                self.assertEqual(recording.get_global_field("core:sample_rate"), 48e3)
                self.assertEqual(recording.get_captures()[0]["core:frequency"], 1e8)
                self.assertEqual(recording.get_annotations()[0]["core:label"], "burst")

    def test_archives_go_both_ways(self):
        theirs, ours = self.folder / "theirs.sigmf", self.folder / "ours.sigmf"
        sigmf.fromfile(str(self.input)).archive(str(theirs))
        finish(self, estimate(self, theirs, "--emit", "fitted", "-o", ours))
        recording = sigmf.fromfile(str(ours))
        recording.validate()
        np.testing.assert_array_equal(recording.read_samples(), SAMPLES)
        self.assertEqual(recording.get_annotations()[0]["core:label"], "burst")

    def test_wav_is_valid(self):
        path = self.folder / "out.wav"
        for name, scale in ("wav", 1), ("wav:f64", 1), ("wav:s16", 2**15), ("wav:s24", 2**31):
            with self.subTest(name):
                finish(self, estimate(self, self.input, "--output-format", name, "-o", path))
                rate, frames = wavfile.read(path)
                self.assertEqual(rate, 48_000)
                np.testing.assert_array_equal(frames / scale, SAMPLES.view(np.float32).reshape(-1, 2))
