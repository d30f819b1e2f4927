"""Users' parameter values, checked against what a notebook declares.

Values from the command line and from YAML arrive as text, and the declared type decides what they become. So a file
called ``007`` stays a file name, and ``1e-8`` becomes a number.
"""

import datetime
import difflib
import math
import numbers
import os
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from odlib._typing import PathLike
from odlib.compendium.series import Parameter
from odlib.errors import InputError

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    list: "a list",
    dict: "a mapping",
}


def check(given: Mapping[str, Any], declared: Mapping[str, Parameter]) -> dict[str, Any]:
    """The `given` values in their declared types. An unknown name or an unfit value is an `InputError`."""
    checked = {}
    for name, value in given.items():
        if name not in declared:
            close = difflib.get_close_matches(str(name).lower(), declared, 1)
            hint = f"did you mean {close[0]!r}? " if close else ""
            raise InputError(f"unknown parameter {name!r}; {hint}The parameters are {', '.join(declared)}")
        try:
            checked[name] = _convert(value, declared[name].annotation)
        except (ValueError, yaml.YAMLError) as error:
            kinds = [typing.get_origin(option) or option for option in _options(declared[name].annotation)]
            wanted = " or ".join(_WORDS[kind] for kind in kinds if kind in _WORDS)
            raise InputError(f"parameter {name} must be {wanted}, not {value!r}") from error
    return checked


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text, and refuses a repeated key instead of keeping the last."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for k, key in enumerate(keys):
            if key in keys[:k]:
                raise yaml.MarkedYAMLError(problem=f"{key} is given twice", problem_mark=node.value[k][0].start_mark)
        return super().construct_mapping(node, deep)


def read_yaml(path: PathLike) -> dict[str, Any]:
    """A YAML mapping with every scalar left as text."""
    try:
        content = yaml.load(Path(path).expanduser().read_bytes(), _TextLoader)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", path) from error
    except yaml.YAMLError as error:
        mark, cause = (
            getattr(error, "problem_mark", None),
            getattr(error, "problem", None) or getattr(error, "reason", ""),
        )
        raise InputError(f"not valid YAML ({cause})", path, mark and mark.line + 1) from error
    if content is not None and not isinstance(content, dict):
        raise InputError("must hold a mapping of names to values", path)
    return content or {}


def _options(annotation: Any) -> tuple[Any, ...]:
    return typing.get_args(annotation) if isinstance(annotation, types.UnionType) else (annotation,)


def _convert(value: Any, annotation: Any) -> Any:
    options = {typing.get_origin(option) or option: option for option in _options(annotation)}
    if isinstance(value, os.PathLike | datetime.date):
        value = value.isoformat() if isinstance(value, datetime.date) else os.fspath(value)
    if type(None) in options and (value is None or (isinstance(value, str) and value in ("", "~", "null", "None"))):
        return None
    bracketed = isinstance(value, str) and value[:1] + value[-1:] in ("[]", "{}")
    if bracketed and (list if value[0] == "[" else dict) in options:
        value = yaml.load(value, _TextLoader)
    if isinstance(value, Mapping) and dict in options:
        inner = typing.get_args(options[dict])
        return {str(key): _convert(item, inner[1]) if inner else _guess(item) for key, item in value.items()}
    if isinstance(value, str | numbers.Real):
        if bool in options and str(value).lower() in _TRUTH:
            return _TRUTH[str(value).lower()]
        if isinstance(number := _guess(str(value)), int | float):
            if int in options and number == int(number):
                return int(number)
            if float in options:
                return float(number)
        if str in options:
            return str(value)
    if list in options and value is not None:
        inner, items = typing.get_args(options[list]), value if isinstance(value, list | tuple) else [value]
        return [_convert(item, inner[0]) if inner else _guess(item) for item in items]
    raise ValueError(value)


def _guess(value: Any) -> Any:
    """Where no type is declared, text that spells a finite number is that number."""
    if isinstance(value, Mapping):
        return {key: _guess(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_guess(item) for item in value]
    for kind in (int, float) if isinstance(value, str) and "_" not in value else ():
        try:
            return kind(value) if math.isfinite(float(value)) else value
        except ValueError:
            continue
    return value
