"""Running groups of jobs so that one group's failure costs no other its results."""

import collections
import traceback
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from typing import Any

from ems_gym import _interrupts
from ems_gym._checks import InputError
from ems_gym._workers import is_death, open_executor

_MOST_PENDING = 512
_WORKER_DIED = "its worker process died, and did so again when the job was repeated"


@dataclass(frozen=True)
class Job:
    """A call with no arguments. ``group`` is what fails if it does."""

    group: str
    key: str
    call: Callable[[], Any]


def describe_failure(error: BaseException) -> str:
    """Return an exception as one line that says where it arose."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return " ".join(f"{type(error).__name__}: {error}{where}".split())


def _attempt(call: Callable[[], Any]) -> tuple[Any, str | None]:
    try:
        with _interrupts.watch():
            return call(), None
    except (Exception, SystemExit) as error:
        return None, describe_failure(error)


def run_jobs(
    jobs: list[Job],
    workers: int,
    scheduler: str | None,
    finished: Callable[[Job, Any], object],
    failed: Callable[[str], object] = str,
) -> dict[str, str]:
    """Pass each result to ``finished``, and each group that fails to ``failed``; return why."""
    run = _Run(jobs, finished, failed)
    if not jobs or run.attempt(jobs, workers, scheduler):
        return run.failures
    # A dead worker breaks the whole pool, so find its cause by giving each group its own.
    for group in dict.fromkeys(job.group for job in jobs):
        for _ in range(2):
            own = [job for job in jobs if job.group == group and run.is_open(job)]
            if not own or run.attempt(own, workers, scheduler):
                break
        else:
            run.fail(group, _WORKER_DIED)
    return run.failures


class _Run:
    def __init__(
        self,
        jobs: list[Job],
        finished: Callable[[Job, Any], object],
        failed: Callable[[str], object],
    ) -> None:
        self._finished, self._failed, self._open = finished, failed, {job.key for job in jobs}
        self.failures: dict[str, str] = {}

    def fail(self, group: str, why: str) -> None:
        self.failures.setdefault(group, why)
        self._failed(group)

    def is_open(self, job: Job) -> bool:
        return job.key in self._open and job.group not in self.failures

    def attempt(self, jobs: list[Job], workers: int, scheduler: str | None) -> bool:
        """Run jobs; return whether the workers lasted."""
        try:
            with open_executor(workers, scheduler) as executor:
                if executor is not None:
                    self._share(jobs, executor)
                for job in filter(self.is_open, jobs):
                    self._settle(job, *_attempt(job.call))
        except BrokenExecutor:
            return False
        return True

    def _share(self, jobs: list[Job], executor: Executor) -> None:
        waiting, pending = collections.deque(jobs), dict[Future[Any], Job]()
        while waiting or pending:
            while waiting and len(pending) < _MOST_PENDING:
                if self.is_open(job := waiting.popleft()):
                    pending[executor.submit(_attempt, job.call)] = job
            done = wait(pending, return_when=FIRST_COMPLETED).done
            # Results first, so that an error loses none that are in.
            for future in sorted(done, key=lambda one: one.cancelled() or bool(one.exception())):
                self._settle(pending.pop(future), *_outcome(future))

    def _settle(self, job: Job, result: Any, failure: str | None) -> None:
        self._open.remove(job.key)
        if failure is None:
            self._finished(job, result)
        else:
            self.fail(job.group, failure)


def _outcome(future: Future[Any]) -> tuple[Any, str | None]:
    try:
        return future.result()
    except BrokenExecutor:
        raise
    except Exception as error:
        if is_death(error):  # on Dask, which has repeated the job itself
            return None, _WORKER_DIED
        raise InputError(
            f"the workers could not run a job ({describe_failure(error)}); check that they are "
            "up and have the same ems-gym, then repeat the command to resume"
        ) from error
