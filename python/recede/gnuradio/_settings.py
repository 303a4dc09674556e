"""Settings as a dict, from the inline form or from a message."""

import tomllib
from typing import Any, TypeAlias

import pmt

from .._native import Error, inline_as_toml

Settings: TypeAlias = dict[str, Any]


def from_message(message: Any) -> Settings:
    """Takes inline text, a dict, or a pair of a key and a value, which is what GNU Radio's widgets send."""
    if pmt.is_symbol(message):
        return from_inline(pmt.symbol_to_string(message))
    if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
        return {pmt.symbol_to_string(pmt.car(message)): pmt.to_python(pmt.cdr(message))}
    if pmt.is_dict(message) and isinstance(keys := pmt.to_python(message), dict):
        return keys
    raise Error("a message must be text such as R=0.1, a dict, or a pair of a key and a value")


def from_inline(text: str) -> Settings:
    return tomllib.loads(inline_as_toml(text))
