"""From a path to bytes, unpacked and of bounded size, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from etas_jax._base.errors import InputError
from etas_jax._catalog.remarks import note

MOST_BYTES = 2**30
MOST_EXPANSION = 200
_ALWAYS_ALLOWED_BYTES = 2**25
_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_bytes(path: str, name: str) -> bytes:
    if re.match(r"https?://", path):
        raise InputError(f"{name} is an address: download the file first, or use etas-jax fetch.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            if os.fstat(file.fileno()).st_size > MOST_BYTES:
                raise _too_large(name)
            return read_bounded(file, MOST_BYTES, name)
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {name} ({getattr(error, 'strerror', 'bad name')}): check the path.") from None


def read_bounded(stream: IO[bytes], most: int, name: str, packed: IO[bytes] | None = None) -> bytes:
    """All of a stream. One that expands from `packed` is stopped as soon as it outgrows what was read of that."""
    kept = io.BytesIO()
    while block := stream.read(2**22):
        kept.write(block)
        if kept.tell() > most or (packed and kept.tell() > _most_unpacked(packed.tell())):
            raise _too_large(name)
    return kept.getvalue()


def unpack(data: bytes, name: str) -> bytes:
    """The content of a gzip, bzip2, xz or one-file zip archive. A workbook, which is a zip too, is left whole."""
    most = _most_unpacked(len(data))
    try:
        for magic, opener in _PACKED.items():
            if data.startswith(magic):
                packed = io.BytesIO(data)
                data = read_bounded(opener(packed), most, name, packed)
        if not is_zip(data):
            return data
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > most:
                raise _too_large(name)
            members = [entry for entry in archive.namelist() if not re.search(r"^__MACOSX/|/$", entry)]
            if "[Content_Types].xml" in members:
                return data
            if len(members) != 1:
                raise InputError(f"{name} is an archive of {len(members)} files: unpack it, or save it as CSV or xlsx.")
            return _member(archive, members[0], most, name)
    except _DAMAGED:
        raise InputError(f"{name} is a damaged or unfinished archive: download or copy it again.") from None


def _most_unpacked(packed_bytes: int) -> int:
    return min(MOST_BYTES, max(_ALWAYS_ALLOWED_BYTES, MOST_EXPANSION * packed_bytes))


def _member(archive: zipfile.ZipFile, member: str, most: int, name: str) -> bytes:
    with archive.open(member) as stream:
        data = read_bounded(stream, most, name)
    if is_zip(data):
        raise InputError(f"{name} holds another archive or a workbook: unpack it first.")
    return data


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def as_utf8(data: bytes, name: str, encoding: str | None) -> bytes:
    """The text in UTF-8, without byte-order marks. A mark outranks `encoding`, which outranks a guess."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old-style or encrypted Excel file: save it as xlsx or CSV.")
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data.decode(errors="replace").encode(), "utf-8"
    encoding = _marked_encoding(data) or encoding
    if encoding is None and not data.isascii():
        encoding = _unmarked_encoding(data, name)
    if encoding is not None:
        try:
            text = data.decode(encoding, "replace" if encoding == "cp1252" else "strict")
            data = text.replace("\ufeff", "").encode()
        except UnicodeError:
            raise InputError(
                f"{name} is not valid {encoding} text: give encoding= (--encoding), or save it again."
            ) from None
    data = data.rstrip(b"\x1a\x00")
    # A stray zero byte is padding. A run of them has replaced something.
    if b"\x00" in data and (bytes(32) in data or re.search(rb"[\x01-\x08]", data[:1000])):
        raise InputError(f"{name} is binary or damaged, not a catalogue: give CSV, text, QuakeML, GeoJSON or xlsx.")
    return data.replace(b"\x00", b" ")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _unmarked_encoding(data: bytes, name: str) -> str:
    declared = re.match(rb"\s*<\?xml[^>]{1,80}encoding=[\"']([\w-]+)", data)
    for encoding in ("utf-8", declared[1].decode() if declared else "utf-8"):
        try:
            data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        return encoding
    if b"\x00" not in data:
        # Numbers and dates are ASCII in every code page, so a wrong guess can touch only headers and ids.
        note(f"{name} is not UTF-8: read as Windows-1252, which encoding= (--encoding) changes.")
    return "cp1252"


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} is too large (the limit is {MOST_BYTES // 2**20:,} MiB, and {MOST_EXPANSION} times an archive's own "
        "size): split it into several files."
    )
