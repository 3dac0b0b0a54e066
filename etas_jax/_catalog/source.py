"""From a path to bytes, unpacked and of a size that fits in memory, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from etas_jax._base.errors import InputError
from etas_jax._catalog.remarks import note
from etas_jax._catalog.table import NoCatalogue

MOST_BYTES = 2**30
MOST_EXPANSION = 200
_ALWAYS_ALLOWED_BYTES = 2**25
_MOST_MEMBERS = 50
# The memory that reading takes, as measured on tables of 5 to 22 columns and on GeoJSON, and rounded up.
_BYTES_A_BYTE, _BYTES_A_CELL, _BYTES_A_JSON_BYTE = 3, 85, 14
_MOST_CELLS_USED = 12
_PAPERS = re.compile(
    r"(^|/)(read.?me|leeme|leggimi|licen[cs]e|copying|citation|changelog|terms|manifest)[^/]*$|"
    r"\.(md|rst|pdf|html?|docx?|rtf|png|jpe?g|gif|svg|bib|cff|md5|sha\d*)$",
    re.IGNORECASE,
)
_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


def read_bytes(path: str, name: str) -> bytes:
    if re.match(r"https?://", path):
        raise InputError(f"{name} is an address: download the file first, or use etas-jax fetch.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            if (size := os.fstat(file.fileno()).st_size) > MOST_BYTES:
                raise _too_large(name)
            _check_room(_BYTES_A_BYTE * size, name)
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


def unpack(data: bytes, name: str) -> tuple[dict[str, bytes], list[str]]:
    """The files of an archive that could hold events, and the names of its readme, licence and the like.

    A file that is only compressed, a workbook or no archive at all is one file with an empty name.
    """
    most = _most_unpacked(len(data))
    try:
        for magic, opener in _PACKED.items():
            if data.startswith(magic):
                packed = io.BytesIO(data)
                data = read_bounded(opener(packed), most, name, packed)
        if data[257:262] == b"ustar":
            with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
                sizes = {member.name: member.size for member in tar if member.isfile()}
                return _members(sizes, tar.extractfile, most, name)
        if is_zip(data):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                sizes = {member.filename: member.file_size for member in archive.infolist() if not member.is_dir()}
                if "mimetype" in sizes and "content.xml" in sizes:
                    raise InputError(f"{name} is an OpenDocument file: save it as xlsx or CSV.")
                if "[Content_Types].xml" not in sizes:
                    return _members(sizes, archive.open, most, name)
                if sum(sizes.values()) > most:
                    raise _too_large(name)
    except _DAMAGED:
        raise InputError(f"{name} is a damaged or unfinished archive: download or copy it again.") from None
    return {"": data}, []


def _most_unpacked(packed_bytes: int) -> int:
    return min(MOST_BYTES, max(_ALWAYS_ALLOWED_BYTES, MOST_EXPANSION * packed_bytes))


def _members(
    sizes: dict[str, int], opener: Callable[[str], Any], most: int, name: str
) -> tuple[dict[str, bytes], list[str]]:
    if sum(sizes.values()) > most:
        raise _too_large(name)
    files = [member for member in sizes if not re.search(r"^__MACOSX/|(^|/)\.[^/]*$", member)]
    papers = [member for member in files if _PAPERS.search(member) and len(files) > 1]
    if len(files) - len(papers) > _MOST_MEMBERS:
        raise InputError(f"{name} is an archive of {len(files):,} files: unpack it, and give those that hold events.")
    return {member: read_bounded(opener(member), most, name) for member in files if member not in papers}, papers


def check_memory(data: bytes, name: str) -> None:
    """Refuse at once a file that would run the machine out of memory after minutes of reading."""
    start = data[:100].lstrip(b"\xef\xbb\xbf \t\r\n")[:1]
    if start in (b"{", b"["):
        _check_room(_BYTES_A_JSON_BYTE * len(data), name)
    elif start == b"<" and b"quakeml" in data[:2000]:
        _check_room(_BYTES_A_BYTE * len(data) + _BYTES_A_CELL * _MOST_CELLS_USED * data.count(b"<event"), name)
    else:
        cells = max((len(re.split(rb"[,;|\s]+", line)) for line in data[-20_000:].splitlines()), default=0)
        rows = data.count(b"\n") or data.count(b"\r")
        _check_room(_BYTES_A_BYTE * len(data) + _BYTES_A_CELL * min(cells, _MOST_CELLS_USED) * rows, name)


def _check_room(needed: int, name: str) -> None:
    if needed > _ALWAYS_ALLOWED_BYTES and needed > (free := free_bytes()):
        raise out_of_memory(name, f"about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB are free")


def out_of_memory(name: str, need: str = "more memory than is free") -> InputError:
    return InputError(f"Reading {name} takes {need}: cut it to the period, region and magnitudes that you need.")


def free_bytes() -> float:
    """The memory left under the machine's, the container's and the process's limits, as far as the system tells."""

    def number(path: str, label: str) -> float:
        with suppress(OSError):
            if match := re.search(rf"^{label}\s*(\d+)", Path(path).read_text(), re.MULTILINE):
                return float(match[1])
        return math.nan

    limits = [
        1024 * number("/proc/meminfo", "MemAvailable:"),
        number("/proc/self/limits", "Max address space") - 1024 * number("/proc/self/status", "VmSize:"),
        number("/sys/fs/cgroup/memory.max", "") - number("/sys/fs/cgroup/memory.stat", "anon "),
    ]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min((limit for limit in limits if limit > 0), default=math.inf)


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
        raise NoCatalogue(f"{name} is binary or damaged, not a catalogue: give CSV, text, QuakeML, GeoJSON or xlsx.")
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
