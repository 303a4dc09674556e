"""The examples in the docstrings and in the manual run, and the stubs are true."""

import doctest
import importlib.util
import inspect
import pathlib
import re
import subprocess
import sys

import numpy as np
import pytest
import recede
from support import REPOSITORY

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("dask"), reason="the examples use every optional package"
)


def docstrings():
    owners = [recede, *(getattr(recede, name) for name in recede.__all__ if name != "__version__")]
    owners += [recede.dask.estimate] if importlib.util.find_spec("dask") else []
    members = [own for owner in owners if inspect.isclass(owner) for own in vars(owner).values()]
    named = {getattr(own, "__qualname__", "recede"): own.__doc__ for own in members} | {
        f"{n} {own.__name__}": own.__doc__ for n, own in enumerate(owners)
    }
    return {name: text for name, text in named.items() if isinstance(text, str) and ">>>" in text}


@pytest.mark.parametrize("name", docstrings())
def test_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        docstrings()[name], {"np": np, "recede": recede, "pathlib": pathlib}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/dask.md"])
def test_a_page_of_the_manual(page, tmp_path):
    blocks = re.findall(r"^```python\n(.*?)^```", (REPOSITORY / page).read_text(), re.DOTALL | re.MULTILINE)
    (tmp_path / "data").symlink_to(REPOSITORY / "data")
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(blocks)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert blocks and done.returncode == 0, done.stderr


def test_the_stubs_match_the_compiled_part(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "mypy.stubtest", "recede._native"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout


def test_only_numpy_is_needed(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "polars", "scipy", "dask"]))
import recede
print(recede.read(sys.argv[1])["volume"][0], recede.estimate(sys.argv[1]).states.shape)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, REPOSITORY / "data/nile.csv"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout == "1120.0 (100, 1)\n", done.stderr
