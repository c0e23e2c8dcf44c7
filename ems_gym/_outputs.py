"""Keeping users' files safe from a run's output: locks, what may be replaced, and CSV."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ems_gym._checks import InputError
from ems_gym._files import write_atomically

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FOLDER_LOCK = ".ems-gym.lock"
# What `save_figure` puts in a picture.
OWN_FIGURE = rb"\x89PNG.*tEXtSoftware\0ems-gym"

_HEAD_BYTES = 4096


def starts_like(path: Path, signature: bytes) -> bool:
    """Return whether a file exists, and its first bytes match a regular expression."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(signature, file.read(_HEAD_BYTES), re.S) is not None


def check_replaceable(path: Path, signature: bytes, flag: str = "--out") -> None:
    """Refuse to replace anything but an empty file, or one that starts as ems-gym's own do."""
    if path.exists() and not starts_like(path, rb"\Z|" + signature):
        raise InputError(
            f"{path} would be replaced, but it is not a file that ems-gym wrote there; "
            f"move it away, or choose another {flag}"
        )


@contextlib.contextmanager
def locked(target: Path, lock: Path | None = None) -> Iterator[None]:
    """Keep other runs from ``target``: a folder, unless the ``lock`` file is given.

    The system frees the lock however the process ends. Afterwards the lock's file is removed, and
    so are folders that were made for nothing else.
    """
    lock = (lock or target / FOLDER_LOCK).absolute()
    missing = [folder for folder in lock.parents if not folder.exists()]
    try:
        held = _acquire(target, lock)
        try:
            yield
        finally:
            # Windows refuses this, and there the library removes the file.
            with contextlib.suppress(OSError):
                lock.unlink()
            held.release()
    finally:
        for folder in missing:
            with contextlib.suppress(OSError):
                folder.rmdir()


def _acquire(target: Path, lock: Path) -> Any:
    import filelock

    held = filelock.FileLock(lock, timeout=0)
    while True:
        lock.parent.mkdir(parents=True, exist_ok=True)
        with lock.open("ab") as file:
            try:
                held.acquire()
            except filelock.Timeout:
                raise InputError(
                    f"another run is writing to {target} (it holds {lock.name}); "
                    "wait for it to end, or choose another --out"
                ) from None
            except (NotImplementedError, OSError) as error:
                warnings.warn(
                    f"{target} cannot be locked ({error}): let no other run write to it",
                    stacklevel=2,
                )
                return held
            # A run that ended meanwhile has removed the file, and a lock on that bars nobody.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                    return held
        held.release()


def csv_bytes(table: "pd.DataFrame", *, header: bool = True) -> bytes:
    """Return a table as CSV in UTF-8, in which text stays one cell and is never a formula."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    table = table.copy(deep=False)
    for name, column in texts.items():
        table[name] = column.map({value: _as_text(value) for value in column.unique()})
    # Only the characters of the line ending get a cell quoted, so both must be in it.
    pieces = (
        table.rename(columns=_as_text)
        .to_csv(index=False, header=header, lineterminator="\r\n")
        .split('"')
    )
    pieces[::2] = [unquoted.replace("\r\n", "\n") for unquoted in pieces[::2]]
    return '"'.join(pieces).encode(errors="replace")


def _as_text(value: Any) -> Any:
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def save_figure(figure: "Figure", path: Path, **options: Any) -> None:
    """Write a PNG that :data:`OWN_FIGURE` recognises."""
    with write_atomically(path) as file:
        figure.savefig(file, format="png", metadata={"Software": "ems-gym"}, **options)
