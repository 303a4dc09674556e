"""The command `recede-gnuradio`: copies the blocks' descriptions to where GNU Radio Companion finds them."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from types import ModuleType

_NO_GNU_RADIO = """\
warning: {python} cannot import GNU Radio.
The blocks run only if the Python that runs GNU Radio can import recede. To get one that has both, run
this with GNU Radio's Python, which is /usr/bin/python3 if it came from your system's packages:
  python3 -m venv --system-site-packages ~/radio
Then install recede with ~/radio/bin/pip, and start GNU Radio Companion with
  ~/radio/bin/python "$(command -v gnuradio-companion)"\
"""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="recede-gnuradio", description="Add recede's blocks to GNU Radio Companion."
    )
    parser.add_argument(
        "--folder", type=Path, help="where the .block.yml files go (default: the user's own folder of blocks)"
    )
    parser.add_argument("--uninstall", action="store_true", help="remove them from there")
    options = parser.parse_args(arguments)

    runtime = _runtime()
    usual = _user_folder(runtime)
    folder = (options.folder or usual).expanduser().absolute()
    try:
        print(_uninstall(folder) if options.uninstall else _install(folder))
    except OSError as error:
        print(f"error: {error.filename or folder}: {error.strerror}; --folder takes another", file=sys.stderr)
        return 1
    if not options.uninstall:
        if folder != usual and str(folder) not in os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep):
            print("If GNU Radio Companion does not search that folder, add it to GRC_BLOCKS_PATH.")
        if runtime is None:
            print(_NO_GNU_RADIO.format(python=sys.executable), file=sys.stderr)
    return 0


def _descriptions() -> dict[str, bytes]:
    files = (resources.files(__package__) / "blocks").iterdir()
    return {file.name: file.read_bytes() for file in files if file.name.endswith(".block.yml")}


def _install(folder: Path) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    descriptions = _descriptions()
    for name, content in descriptions.items():
        (folder / name).write_bytes(content)
    return f"Installed {len(descriptions)} blocks in {folder}. Reload the blocks in GNU Radio Companion."


def _uninstall(folder: Path) -> str:
    found = [folder / name for name in _descriptions() if (folder / name).exists()]
    for path in found:
        path.unlink()
    return f"Removed {len(found)} blocks from {folder}."


def _runtime() -> ModuleType | None:
    try:
        return importlib.import_module("gnuradio.gr")
    except ImportError:
        return None


def _user_folder(runtime: ModuleType | None) -> Path:
    """Early releases of 3.10 read ~/.grc_gnuradio. Those with `gr.paths` prefer their folder of state."""
    if chosen := os.environ.get("GRC_HIER_PATH"):
        return Path(chosen)
    old = Path.home() / ".grc_gnuradio"
    if runtime is None:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "gnuradio"
        new = Path(os.environ.get("GR_STATE_PATH") or state)
        return new if new.exists() else old
    if not hasattr(getattr(runtime, "paths", None), "persistent"):
        return old
    new = Path(runtime.paths.persistent())
    return old if old.exists() and not new.exists() else new
