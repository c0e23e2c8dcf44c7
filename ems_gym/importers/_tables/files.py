"""Opening a file, which may be packed with gzip or zip."""

import contextlib
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._tables.table import MAX_BYTES, SMALLER, listed

_DAMAGE = (
    NotImplementedError,
    UnicodeDecodeError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
)
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "xl/workbook.xml"}
_PAPERS = re.compile(r"(?i).*(\.(pdf|docx?|html?|md|xml)|(read_?me|licen[cs]e|metadata)[^/]*)")


def as_path(name: str, value: Any) -> Path:
    """Return an argument that must be a path."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{name} must be a path, not {type(value).__name__}")
    return Path(os.path.expanduser(value))


@contextlib.contextmanager
def opened(path: Path, limit: int = MAX_BYTES) -> Iterator[IO[bytes]]:
    """Open a file, or the one file packed in it. A workbook or shapefile stays packed."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "there is no such file"
            raise InputError(f"{path}: {problem}; correct the path")
        _checks.size_limit(f"bytes in {path}", path.stat().st_size, limit, SMALLER)
        with contextlib.ExitStack() as stack:
            file: Any = stack.enter_context(path.open("rb"))
            start = peek(file, 4)
            if start.startswith(b"\x1f\x8b"):
                # The last four bytes give the size, modulo 4 GiB. Readers count for themselves too.
                file.seek(-4, os.SEEK_END)
                size = int.from_bytes(file.read(4), "little")
                if size <= 1032 * path.stat().st_size:  # else it is more than gzip can pack
                    check_unpacked(path, size, limit)
                file.seek(0)
                file = stack.enter_context(gzip.open(file))
            elif start == b"PK\x03\x04":
                archive = stack.enter_context(zipfile.ZipFile(file))
                check_unpacked(path, sum(member.file_size for member in archive.infolist()), limit)
                file.seek(0)
                if not _stays_packed(archive):
                    file = stack.enter_context(_only_member(archive, path))
            yield file
    except _DAMAGE as error:
        raise InputError(f"{path}: is cut short or damaged ({error}); copy it again") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}); check it and its permissions"
        ) from None


def read_all(file: IO[bytes], path: Path, limit: int) -> bytes:
    """Return an open file's bytes, if they are within a limit."""
    size = 0
    while chunk := file.read(2**22):
        size += len(chunk)
        check_unpacked(path, size, limit)
    file.seek(0)
    return file.read()


def peek(file: IO[bytes], size: int) -> bytes:
    """Return the first bytes, and go back to the start."""
    start = file.read(size)
    file.seek(0)
    return start


def check_unpacked(path: Path, size: int, limit: int = MAX_BYTES) -> None:
    """Refuse a file that unpacks to too much."""
    _checks.size_limit(f"unpacked bytes in {path}", size, limit, SMALLER)


def members(archive: zipfile.ZipFile) -> list[str]:
    """Return the names of an archive's files, without the hidden ones."""
    return [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not re.search(r"(^|/)(__MACOSX|\.[^./])", member.filename)
    ]


def open_member(archive: zipfile.ZipFile, name: str, path: Path) -> IO[bytes]:
    """Open one of an archive's files."""
    try:
        return archive.open(name)
    except RuntimeError:
        raise InputError(f"{path}: is encrypted, or packed in a rare way; unpack it") from None


def _stays_packed(archive: zipfile.ZipFile) -> bool:
    return any(
        name in _WORKBOOK_PARTS or name.lower().endswith(".shp") for name in members(archive)
    )


def _only_member(archive: zipfile.ZipFile, path: Path) -> IO[bytes]:
    names = members(archive)
    tables = [name for name in names if not _PAPERS.fullmatch(name)] or names
    if len(tables) != 1:
        raise InputError(f"{path}: holds {len(names)} files ({listed(names)}); unpack the table")
    return open_member(archive, tables[0], path)
