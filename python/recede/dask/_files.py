"""Many files, each of which is one task and one partition."""

import glob
import os
from typing import Any

import dask
import dask.dataframe as dd

from .._estimate import Call
from .._native import Error
from .._options import Options
from .._result import Result
from ._lazy import LazyResult, fields_of, pack, tell_client, unpack
from ._planning import Opaque

_FILE, _SERIES = "file", "series"


def of_files(data: Any, given: Options) -> LazyResult:
    if given.get("covariance"):
        raise Error("covariance is no data frame; use recede.estimate")
    is_list = isinstance(data, list | tuple)
    paths = (
        [os.fspath(path) for path in data] if is_list else sorted(glob.glob(os.fspath(data), recursive=True))
    )
    if not paths:
        raise FileNotFoundError(
            "the list of files is empty" if is_list else f"no file matches {os.fspath(data)}"
        )
    sample = dask.delayed(_sample)(paths[0], Opaque(given)).compute()
    task = _Task(given, paths[0], _packed(paths[0], sample))
    packed = dd.from_map(task, paths, meta=task.meta, enforce_metadata=False, label="recede")
    labels = [_FILE] if sample.by is None else [_FILE, _SERIES]
    notes = [note for note in sample.notes if not note.startswith("warning")]
    return LazyResult(**unpack(packed, sample, labels), names=sample.names, notes=notes)


def _estimate(path: str, given: Options) -> Result:
    call = Call.of(path, given)
    # With no options, each file may get another order.
    call.options["is_padded"] = not given["model"] and not given["estimator"] and not given.get("observation")
    return call.run()


def _sample(path: str, given: Opaque) -> Result:
    result = _estimate(path, given.value)
    return Result(
        **{name: own.iloc[:0] for name, own in fields_of(result).items()},
        names=result.names,
        by=None if result.by is None else result.by[:0],
        notes=result.notes,
    )


def _packed(path: str, result: Result) -> Any:
    """The fields, with the file and any series of each row as columns. Dask has no index of several levels."""
    packed = pack(result)
    packed = (
        packed.set_axis(packed.index.get_level_values(0)).assign(**{_FILE: path}).astype({_FILE: "string"})
    )
    if result.by is None:
        return packed
    names = ["/".join(map(str, keys)) for keys in result.by.tolist()]
    return packed.assign(**{_SERIES: names}).astype({_SERIES: "string"})


class _Task:
    def __init__(self, given: Options, first: str, meta: Any) -> None:
        self.given, self.first, self.meta = given, first, meta

    def __call__(self, path: str) -> Any:
        try:
            result = _estimate(path, self.given)
        except Error as error:
            raise Error(str(error) if path in str(error) else f"{path}: {error}") from None
        tell_client(result.notes, path)
        packed = _packed(path, result)
        if _SERIES in packed.columns and _SERIES not in self.meta.columns:
            raise Error(
                f"{path}: it has several series, and {self.first} does not; name their column with by="
            )
        if extra := [name.split(" ", 1)[1] for name in packed.columns if name not in self.meta.columns]:
            raise Error(f"{path}: it gives `{extra[0]}`, and {self.first} does not; choose with columns=")
        return packed.reindex(columns=self.meta.columns).astype(self.meta.dtypes)
