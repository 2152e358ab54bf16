"""Saved models: .npz archives without pickle. docs/mixtures.md describes the format."""

import json
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from .. import solvers
from .._typing import Array
from .model import MixturePrior

FORMAT = "spdopt.GaussianMixture"
#: Raise this with any change to what is stored. Keep reading every older version, and add a
#: file of the new one to tests/mixture/saved.
VERSION = 1

_RECORDS: dict[str, type] = {
    "MixturePrior": MixturePrior,
    **{cls.__name__: cls for cls in solvers.Solver.__subclasses__()},
}
_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def _encode(value: Any, arrays: dict[str, Array]) -> object:
    """As JSON. Arrays go into `arrays`, and anything but a scalar or list is a tagged pair."""
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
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
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{value!r} cannot be saved without pickle. Replace it, or use pickle.")
    name = f"array_{len(arrays)}"
    arrays[name] = array
    return {"array": name}


def _decode(value: Any, arrays: Mapping[str, Array]) -> Any:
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
    if tag in _RECORDS:
        return _RECORDS[tag](**content)
    bits = {name: getattr(np.random, name) for name in _BIT_GENERATORS}[content["bit_generator"]]()
    if tag == "Generator":
        bits.state = content
        return np.random.Generator(bits)
    legacy = np.random.RandomState(bits)
    legacy.set_state(content)
    return legacy


def write(
    path: str | os.PathLike[str], parameters: dict[str, object], fitted: dict[str, object]
) -> None:
    """Atomically: a reader sees the old file or the new one, whatever goes wrong."""
    arrays: dict[str, Any] = {}
    content = _encode({"parameters": parameters, "fitted": fitted}, arrays)
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {os.fspath(path)}: its folder does not exist.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            np.savez(file, format=FORMAT, version=VERSION, content=json.dumps(content), **arrays)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def damaged(path: str | os.PathLike[str], cause: object) -> ValueError:
    return ValueError(f"{os.fspath(path)} is truncated or damaged, and cannot be loaded: {cause}")


def read(path: str | os.PathLike[str]) -> tuple[dict[str, object], dict[str, object]]:
    """The parameters and the fitted attributes."""
    foreign = ValueError(f"{os.fspath(path)} is not a model saved by spdopt.GaussianMixture.save.")
    with open(path, "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                is_ours = "format" in archive and str(archive["format"]) == FORMAT
                version = int(archive["version"]) if is_ours else 0
                if 1 <= version <= VERSION:
                    content = _decode(json.loads(str(archive["content"])), archive)
                    return content["parameters"], content["fitted"]
        except (
            zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError,
            AttributeError, KeyError, TypeError, ValueError,
        ) as error:  # fmt: skip
            raise damaged(path, error) from error
    if version < 1:
        raise foreign
    raise ValueError(
        f"{os.fspath(path)} has format version {version}, which is newer than the {VERSION} that "
        "this spdopt reads. Upgrade spdopt."
    )
