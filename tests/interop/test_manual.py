"""The manual's commands, as they are typed. Each line of a `text` block must come out of the block before it."""

import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]


class Manual(unittest.TestCase):
    def follow(self, page, files, heading=""):
        text = (REPOSITORY / "docs" / page).read_text()
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        (folder / "data").symlink_to(REPOSITORY / "data")
        environment = {**os.environ, "PATH": f"{Path(os.environ['RECEDE']).parent}:{os.environ['PATH']}"}
        for language, block in re.findall(r"^```(sh|text)\n(.*?)^```", text[text.index(heading):], re.DOTALL | re.MULTILINE):
            if language == "sh":
                command = ["bash", "-e", "-o", "pipefail", "-c", block]
                run = subprocess.run(
                    command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300, check=False
                )
                self.assertEqual(run.returncode, 0, run.stderr)
            else:
                for line in block.splitlines():
                    self.assertIn(line, run.stdout + run.stderr)
        for name in files:
            self.assertGreater((folder / name).stat().st_size, 10_000)

    def test_a_sensor_log_to_a_plot(self):
        self.follow("walk-sensor.md", ["smooth.svg", "states.svg"])

    def test_equations_to_a_plot_of_the_path(self):
        self.follow("walk-robot.md", ["path.svg"])

    def test_an_sdr_stream_to_a_tracked_carrier(self):
        self.follow("walk-carrier.md", ["track.svg"])

    def test_slices_under_gnu_parallel(self):
        self.follow("speed.md", ["joined.f64"], "## One long recording")
