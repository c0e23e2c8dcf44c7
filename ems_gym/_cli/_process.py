"""What only a real command may do to its process: end it soon after Ctrl-C, whatever it is in."""

import atexit
import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterator

INTERRUPTED = 128 + signal.SIGINT

# Compiled code may keep Python from running for minutes, on every thread. But a signal's number
# still reaches the wake-up pipe at once, so another process can read it and keep the time.
_WATCHDOG = """
import os, signal, sys, threading
signal.signal(signal.SIGINT, signal.SIG_IGN)
command = int(sys.argv[1])
def end():
    if os.name != "posix" or os.getppid() == command:
        os.kill(command, signal.SIGTERM)
        os.write(2, b"\\nInterrupted.\\n")
while numbers := os.read(0, 64):
    if signal.SIGINT in numbers:
        timer = threading.Timer(1.2, end)
        timer.daemon = True
        timer.start()
"""
_watchdogs: list[subprocess.Popen[bytes]] = []


@contextlib.contextmanager
def as_command() -> Iterator[None]:
    """Make the process print any name without failing, and end within 2 s of Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    interrupted = False

    @atexit.register  # before the libraries' handlers, so that it runs after them
    def end_by_signal() -> None:
        """Tell a shell to stop its loop, and wait for no solver that is still running."""
        if interrupted and os.name == "posix":
            # Its handler may be older than this one, and a pool's semaphores would be left behind.
            if processes := sys.modules.get("multiprocessing.util"):
                processes._exit_function()
            with contextlib.suppress(OSError, ValueError):
                sys.stdout.flush()
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)

    try:
        with _watchdog():
            yield
    except SystemExit as stop:
        interrupted = stop.code == INTERRUPTED
        raise


@contextlib.contextmanager
def _watchdog() -> Iterator[None]:
    try:
        watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError:
        yield
        return
    assert watchdog.stdin is not None
    if os.name == "posix":
        os.set_blocking(watchdog.stdin.fileno(), False)
    before = None
    with contextlib.suppress(ValueError):  # which says that this is not the main thread
        before = signal.set_wakeup_fd(watchdog.stdin.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        if getattr(sys.exception(), "code", None) == INTERRUPTED:
            _watchdogs.append(watchdog)  # it times the exit too
        else:
            if before is not None:
                signal.set_wakeup_fd(before)
            watchdog.kill()
            watchdog.communicate()
