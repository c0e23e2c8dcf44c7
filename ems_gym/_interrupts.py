"""Making sure that Ctrl-C ends the work as a ``KeyboardInterrupt``, and soon.

Python raises the exception wherever the main thread is. Numba may turn it into a ``SystemError``,
a callback from compiled code drops it, and other threads never see it. So :func:`watch` also notes
the signal, and long work calls :func:`check` between slices.
"""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SLICE_SECONDS = 0.05
_interrupted = False


def check() -> None:
    """Raise, on any thread, if Ctrl-C was pressed inside :func:`watch`."""
    if _interrupted:
        raise KeyboardInterrupt


@contextmanager
def watch() -> Iterator[None]:
    """End in a ``KeyboardInterrupt`` if Ctrl-C is pressed inside, whatever became of the first."""
    with _noting_signal():
        try:
            yield
        except (Exception, SystemExit) as error:
            if _interrupted or _was_interrupt(error):
                raise KeyboardInterrupt from None
            raise
        check()


def _was_interrupt(error: BaseException) -> bool:
    seen = [error]
    while (cause := seen[-1].__cause__) is not None and cause not in seen:
        seen.append(cause)
    return isinstance(seen[-1], KeyboardInterrupt)


@contextmanager
def _noting_signal() -> Iterator[None]:
    """Stand in for Python's own handler. A handler of the program's, or ours, is left in place."""
    global _interrupted
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    report = sys.unraisablehook

    def report_others(dropped: Any) -> None:
        if not _interrupted:
            report(dropped)

    try:
        signal.signal(signal.SIGINT, _note)
        sys.unraisablehook = report_others
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook, _interrupted = report, False


def _note(*_: Any) -> None:
    global _interrupted
    _interrupted = True
    raise KeyboardInterrupt


class Slices:
    """Sizes calls of compiled code, which cannot be interrupted, to take a moment each.

    Results must not depend on the sizes, since those depend on the machine.
    """

    def __init__(self) -> None:
        self._size, self._started = 64, 0.0

    def start(self) -> int:
        """Return how many units of work the next call may do."""
        check()
        self._started = time.perf_counter()
        return self._size

    def used_up(self) -> None:
        """Learn from a call that did all that it was allowed."""
        factor = _SLICE_SECONDS / max(time.perf_counter() - self._started, _SLICE_SECONDS / 16)
        self._size = max(1, int(self._size * factor))
