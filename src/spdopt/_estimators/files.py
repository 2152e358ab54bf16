"""Saved models: .npz archives without pickle. docs/how-it-works.md describes the format."""

import io
import json
import os
from collections.abc import Callable
from dataclasses import fields
from typing import IO, Any, TypeVar

import numpy as np

from .. import solvers
from .._models.prior import MixturePrior
from .._typing import Array
from .archive import PATHS, SIGNATURE, Archive, File, check_binary, read_archive, replace

T = TypeVar("T")

#: Raise this with any change to what is stored. Keep reading every older version, and add a
#: file of the new one to tests/mixture/saved.
VERSION = 4

_RECORDS: dict[str, type] = {
    "MixturePrior": MixturePrior,
    **{cls.__name__: cls for cls in solvers.Solver.__subclasses__()},
}
_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("__")


def is_stored_name(name: str) -> bool:
    """The fitted attributes, and the choice of `set_output`."""
    return is_fitted_name(name) or name == "_sklearn_output_config"


def _encode(value: Any, arrays: dict[str, Array]) -> object:
    """As JSON. Arrays go into `arrays`, and anything but a scalar or list is a tagged pair."""
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, tuple | set | frozenset):
        return {"tuple": [_encode(item, arrays) for item in value]}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, np.random.Generator):
        return {"Generator": _encode(dict(value.bit_generator.state), arrays)}
    if isinstance(value, np.random.RandomState):
        return {"RandomState": _encode(value.get_state(legacy=False), arrays)}
    if type(value) in _RECORDS.values():
        content = {field.name: getattr(value, field.name) for field in fields(value)}
        return {type(value).__name__: _encode(content, arrays)}
    array = np.asarray(value)
    if array.dtype.kind == "O" and all(isinstance(item, str) for item in array.flat):
        return {"strings": array.tolist()}
    if array.dtype.kind not in "biufU":
        raise ValueError(f"{value!r} cannot be saved without pickle. Replace it, or use pickle.")
    name = f"array_{len(arrays)}"
    arrays[name] = array
    return {"array": name}


def _decode(value: Any, arrays: Archive) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "array":
        return arrays[content]
    if tag == "strings":
        return np.array(content, dtype=object)
    if tag == "dict":
        return {key: _decode(item, arrays) for key, item in content.items()}
    content = _decode(content, arrays)
    if tag == "tuple":
        return tuple(content)
    if tag in _RECORDS:
        return _RECORDS[tag](**content)
    bits = {name: getattr(np.random, name) for name in _BIT_GENERATORS}[content["bit_generator"]]()
    if tag == "Generator":
        bits.state = content
        return np.random.Generator(bits)
    legacy = np.random.RandomState(bits)
    legacy.set_state(content)
    return legacy


def write(file: File, kind: str, parameters: dict[str, object], fitted: dict[str, object]) -> None:
    arrays: dict[str, Any] = {}
    content = _encode({"parameters": parameters, "fitted": fitted}, arrays)
    archive = io.BytesIO()  # so that a model which cannot be saved touches no file
    np.savez(
        archive, format=f"spdopt.{kind}", version=VERSION, content=json.dumps(content), **arrays
    )
    if isinstance(file, PATHS):
        replace(file, archive.getvalue())
    else:
        check_binary(file, "write")
        file.write(archive.getvalue())


def _parse(file: IO[bytes], name: str, kind: str, build: Callable[..., T]) -> T:
    foreign = ValueError(f"{name} is not a model saved by spdopt.{kind}.save.")
    if not SIGNATURE.startswith(start := file.read(len(SIGNATURE))):
        raise foreign
    try:
        if not start and getattr(file, "seekable", bool)() and file.tell():
            content = file  # at the end, as after `save`: the model that ends there
        else:
            content = read_archive(file)
        archive = Archive(content, content.tell())
        found = str(archive["format"]) if "format" in archive else ""
        version = int(archive["version"]) if found == f"spdopt.{kind}" else 0
        if 1 <= version <= VERSION:
            return build(**_decode(json.loads(str(archive["content"])), archive))
    except MemoryError:
        raise
    except Exception as error:  # the parsers of three formats raise all kinds
        raise ValueError(
            f"{name} is truncated or damaged, and cannot be loaded: {error}"
        ) from error
    if version < 1:
        raise ValueError(f"{foreign} Use {found}.load.") if found.startswith("spdopt.") else foreign
    raise ValueError(
        f"{name} has format version {version}, which is newer than the {VERSION} that this spdopt "
        "reads. Upgrade spdopt."
    )


def read(file: File, kind: str, build: Callable[..., T]) -> T:
    """``build(parameters=..., fitted=...)``. An error that it raises is reported as damage."""
    if not isinstance(file, PATHS):
        check_binary(file, "read")
        return _parse(file, str(getattr(file, "name", "The file")), kind, build)
    with open(file, "rb") as opened:
        return _parse(opened, os.fsdecode(file), kind, build)
