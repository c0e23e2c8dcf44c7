"""Which of a journal's episodes were played by the very policies of this run.

A policy's saved episodes are played again, with a warning, in these cases:

- Its options, weights or code have changed, or the functions, values and installed packages that
  its code names, or ems-gym's own source. A change to a comment in the user's code does not count.
- It holds something that cannot be pickled, so that a change would go unseen.
- It is the user's own code, and now plays the first saved episode differently. This is the only
  check on files that an agent reads while it plays. It cannot catch a change in an agent that draws
  its own random numbers.
"""

import functools
import secrets
import warnings

from ems_gym import _progress
from ems_gym._identity import identify
from ems_gym.benchmarks._runner.evaluation import Evaluation
from ems_gym.benchmarks._runner.journal import Journal
from ems_gym.benchmarks._runner.schedule import Job, run_jobs

_CHANGED = "its options, state or code, or the code that it runs on, have changed"
_UNKNOWN = "it holds something that cannot be pickled, so a change in it would go unseen"
_ACTS_OTHERWISE = "it no longer plays a saved episode as it did"


class Series:
    """Gives each policy a token, and files its episodes in the journal under that.

    The journal also maps each identity that a policy has had to its token. So a policy that has
    changed starts a new series, and takes up the old one if it is changed back.
    """

    def __init__(self, journal: Journal, evaluations: dict[str, Evaluation], episodes: int) -> None:
        self._journal, self._evaluations, self._episodes = journal, evaluations, episodes
        self._tokens = {name: secrets.token_hex(4) for name in evaluations}
        self._identities: dict[str, str | None] = {}

    def key(self, name: str, episodes: range) -> str:
        """Return the journal's key for a job."""
        return f"episodes {self._tokens[name]} {episodes.start}"

    def take_up(self, where: tuple[int, str | None]) -> None:
        """Go on with the saved series that are still valid, and warn of the others."""
        journal, reasons = self._journal, {}
        if journal.path is None:
            return
        if journal.unidentified:
            warnings.warn(
                f"{journal.path} is from an earlier release, which did not record the options and "
                "code of its policies; the saved work is done again",
                stacklevel=5,
            )
        for name, evaluation in self._evaluations.items():
            identity = self._identities[name] = identify(evaluation)
            if token := journal.results.get(f"identity {identity} {name}"):
                self._tokens[name] = token
            elif f"played {name}" in journal.results:
                reasons[name] = _CHANGED if identity else _UNKNOWN
        for name in self._acting_otherwise(where):
            self._tokens[name], reasons[name] = secrets.token_hex(4), _ACTS_OTHERWISE
        for name, reason in reasons.items():
            message = f"the saved episodes of {name!r} are played again: {reason}"
            warnings.warn(message, stacklevel=5)

    def _acting_otherwise(self, where: tuple[int, str | None]) -> list[str]:
        """Try users' code on a saved episode, since it may read files that no identity covers."""
        jobs, same = [], dict[str, bool]()
        for name, evaluation in self._evaluations.items():
            parts = evaluation.split(self._episodes) if evaluation.named.is_users else ()
            part = next(
                (one for one in parts if self.key(name, one) in self._journal.results), None
            )
            if part is not None:
                row = self._journal.results[self.key(name, part)]["rows"][0]
                call = evaluation.for_workers(*where).may_have_given
                jobs.append(Job(name, name, functools.partial(call, part.start, row)))
        with _progress.stage("checking the saved episodes"):
            run_jobs(jobs, *where, lambda job, result: same.update({job.group: result}))
        return [job.group for job in jobs if not same.get(job.group)]

    def note_played(self, name: str) -> None:
        """Record whose series it is, before its first episodes are."""
        self._note(name, self._identities.get(name))
        if f"played {name}" not in self._journal.results:
            self._journal.record(f"played {name}", True)

    def note_stopped(self) -> None:
        """Record what playing has made of each policy, so that this very object can resume."""
        for name, identity in self._identities.items():
            if f"identity {identity} {name}" in self._journal.results:
                self._note(name, identify(self._evaluations[name]))

    def _note(self, name: str, identity: str | None) -> None:
        key = f"identity {identity} {name}"
        if identity and self._journal.results.get(key) != self._tokens[name]:
            self._journal.record(key, self._tokens[name])
