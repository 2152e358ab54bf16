"""Named arrays in an .npz archive: written without loss, and read without trust."""

import io
import os
import stat
import struct
import uuid
import zipfile
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from .._typing import Array

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
PATHS = (str, bytes, os.PathLike)
SIGNATURE, _END = b"PK\x03\x04", b"PK\x05\x06"
#: For each kind of record in a zip file, where its header gives the sizes of what follows.
_RECORDS = {
    SIGNATURE: "<14xI4xHH",
    b"PK\x01\x02": "<24xHHH12x",
    b"PK\x06\x06": "<Q",
    b"PK\x06\x07": "<16x",
    _END: "<16xH",
}


def check_binary(file: object, method: str) -> None:
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise TypeError(f"Expected a path, or a binary file open to {method}; got {file!r}.")


def _inherit(descriptor: int, path: Path, old: os.stat_result) -> None:
    """Take over a file's owner and permissions, but grant another group nothing."""
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "fchown"):
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.fchown(descriptor, *owner)
        if os.fstat(descriptor).st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG
    with suppress(OSError):  # some file systems have no permissions
        path.chmod(mode)


def replace(path: str | os.PathLike[str], content: bytes) -> None:
    """Atomically: a reader sees the old file or the new one. A pipe or device is written to."""
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if old is not None and not stat.S_ISREG(old.st_mode):
        with open(path, "wb") as file:
            file.write(content)
        return
    target = Path(os.fsdecode(os.path.realpath(path)))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {os.fspath(path)}: its folder does not exist.")
    temporary, mode = target.with_name(f".{uuid.uuid4().hex}.tmp"), 0o600 if old else 0o666
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old is not None:
                _inherit(file.fileno(), temporary, old)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def read_archive(file: IO[bytes]) -> IO[bytes]:
    """The one whose signature has just been read, up to its last byte and no further.

    `zipfile` looks for an archive from the end of a file, so it would find the last of several.
    """
    content, signature = io.BytesIO(), SIGNATURE
    content.write(signature)

    def take(size: int, keep: bool = True) -> bytes:
        pieces = []
        while size:  # in pieces, as the size may be a lie
            if not (piece := file.read(min(size, 2**20))):
                raise ValueError("it ends too soon")
            size -= content.write(piece)
            pieces += [piece] * keep
        return b"".join(pieces)

    while signature in _RECORDS:
        layout = _RECORDS[signature]
        sizes = struct.unpack(layout, take(struct.calcsize(layout)))
        if signature == SIGNATURE and sizes[0] == 2**32 - 1:  # the size is in the zip64 field
            sizes = struct.unpack_from("<12xQ", take(sizes[1] + sizes[2]), sizes[1])
        take(sum(sizes), keep=False)
        if signature == _END:
            return content
        signature = take(len(SIGNATURE))
    raise ValueError("it has a record of no known kind")


class Archive:
    """Nothing is parsed before its checksum has passed, or allocated beyond the file's size."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self.zip, self.size = zipfile.ZipFile(file), size

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self.zip.namelist()

    def __getitem__(self, name: str) -> Array:
        member = self.zip.getinfo(f"{name}.npy")
        self.size -= member.file_size
        if self.size < 0 or member.compress_size != member.file_size or member.compress_type:
            raise ValueError(f"{name} is compressed, or claims more bytes than the file has")
        content = self.zip.read(member)
        header = io.BytesIO(content)
        if np.lib.format.read_magic(header) != (1, 0):
            raise ValueError(f"{name} has an unknown kind of header")
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(header)
        held = len(content) - header.tell()
        if dtype.kind not in "biufU" or not dtype.itemsize or prod(shape) * dtype.itemsize != held:
            raise ValueError(f"{name} claims shape {shape} and type {dtype}, but has {held} bytes")
        array = np.frombuffer(content, dtype, offset=header.tell())
        return array.reshape(shape, order="F" if fortran else "C").copy(order="K")
