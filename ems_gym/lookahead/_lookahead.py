"""Imagined futures of a view, in which a policy makes the decisions."""

import copy
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks, _interrupts
from ems_gym._checks import InputError
from ems_gym._compiled.blocks import ints_at
from ems_gym._compiled.jit import inline, long_entry
from ems_gym._kernel import decisions, events
from ems_gym._kernel.episodes import ask_rule
from ems_gym._kernel.known import copy_known
from ems_gym._kernel.lookahead import for_lookahead, redraw
from ems_gym._kernel.run import run_at
from ems_gym._kernel.state import ENDED, NOBODY, OUT_OF_ROOM, State, state_at
from ems_gym._simulation.recording import Probe, Recorder, Recording
from ems_gym._simulation.simulation import MAX_DAYS, MINUTES_PER_DAY, Simulation
from ems_gym.objectives import Objective
from ems_gym.policies import Policy, make_policy
from ems_gym.view import View, _queries
from ems_gym.view._handle import addresses, number_in

MAX_TRIALS = 100_000_000
_TRIAL, _FUTURE, _PRESENT = range(3)  # the copies of a simulation
_CALLS_AT_ONCE = 20_000  # so that Ctrl-C is noticed soon


class Lookahead:
    """Runs a policy from a view on, in futures that are drawn given what the view shows.

    Futures are numbered. The view's minute, ``seed`` and that number fix one, so all actions can
    be tried on the same calls. The episode's own seed and future have no part in it. The methods
    work in Python only, from any thread.

    Parameters
    ----------
    policy
        Makes the decisions of its action set in each future. The rest get the default action.
        Later changes to its attributes have no effect here.
    objective, relocation_cost
        What the costs add up.
    seed
        Picks the futures.

    Examples
    --------
    >>> import gymnasium
    >>> env = gymnasium.make("ems_gym/Redeploy-v0", scenario="tiny")
    >>> _ = env.reset(seed=0)
    >>> Lookahead(Policy("tiny")).costs(env.unwrapped.view, [0, 2], minutes=60, futures=100).shape
    (100, 2)
    """

    def __init__(
        self,
        policy: Policy,
        *,
        objective: Objective = "lateness",
        relocation_cost: float = 0.0,
        seed: int = 0,
    ) -> None:
        if not isinstance(policy, Policy):
            raise InputError(f"policy must be a Policy, such as make_policy gives, not {policy!r}")
        scenario = for_lookahead(policy.scenario)
        self._policy = copy.copy(make_policy(policy, scenario))
        self._costs: dict[str, Any] = {"objective": objective, "relocation_cost": relocation_cost}
        self._seed, self._local = _checks.integer("seed", seed), threading.local()
        self._copies()  # which checks the rest

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values, _local=threading.local())

    def action(self, view: View) -> int:
        """Return the policy's own action.

        Parameters
        ----------
        view
            One with a pending decision.

        Returns
        -------
        An action, numbered as in ``view``.
        """
        self._start(view)
        return _first_action(view) + self._local.action

    def costs(
        self,
        view: View,
        actions: Sequence[int] | NDArray[Any],
        *,
        minutes: float,
        futures: int | range,
    ) -> NDArray[np.float64]:
        """Try each action in each future, and let the policy make the decisions after it.

        Parameters
        ----------
        view
            One with a pending decision.
        actions
            Some that ``view`` allows.
        minutes
            How long calls go on arriving. All of them are served and charged.
        futures
            How many futures to draw, or the range of their numbers.

        Returns
        -------
        The cost from the action on, shape (futures, actions).
        """
        copies = self._start(view)
        own, minutes = self._own(view, actions), _set_horizon(copies, view, minutes)
        numbers = (
            futures if isinstance(futures, range) else range(_checks.integer("futures", futures))
        )
        if numbers.step != 1 or not 0 <= numbers.start <= numbers.stop < 2**62:
            raise InputError(f"futures must be consecutive numbers from 0 up, not {futures!r}")
        _checks.size_limit("futures times actions", len(numbers) * len(own), MAX_TRIALS)
        costs, done = np.empty((len(numbers), len(own))), 0
        calls = len(own) * (1 + copies.scenario.calls_per_hour * minutes / 60)
        while done < len(costs) and len(own):
            _interrupts.check()
            part = costs[done : done + math.ceil(_CALLS_AT_ONCE / calls)]
            start, row_bytes = copies.state.address, copies.rows.strides[0]
            states = start, start + row_bytes, start + 2 * row_bytes
            words = (copies.state.histogram.ctypes.data - copies.state.address) // 4
            stop = _try(copies.run.address, states, words, self._seed, numbers[done], own, part)
            if stop == ENDED:
                done += len(part)
            else:
                copies.recover(stop, _TRIAL)
        return costs

    def record(
        self, view: View, probe: Probe | None = None, *, minutes: float, future: int = 0
    ) -> Recording:
        """Run the policy through one future, as :func:`ems_gym.episodes.record` runs an episode.

        Parameters
        ----------
        view
            Where to start. It may be the last view of an episode or of another future.
        probe
            What to measure. The first row is always that of ``view`` itself.
        minutes
            How long calls go on arriving.
        future
            The number of the future.

        Returns
        -------
        The measurements, the costs from ``view`` on, and the last view.
        """
        future = _checks.integer("future", future, -(2**62), 2**62)
        copies = self._start(view)
        _set_horizon(copies, view, minutes)
        recorder = Recorder(copies, probe)
        recorder.measure(State(copies.rows[_PRESENT]).address)
        self._draw(copies, _TRIAL, future)
        return recorder.rest()

    def _own(self, view: View, actions: Any) -> NDArray[np.int64]:
        """Return allowed actions as the pending decision numbers them."""
        first, allowed = _first_action(view), self._local.allowed
        is_plain = (
            isinstance(actions, np.ndarray) and actions.ndim == 1 and actions.dtype == np.int64
        )
        if not (is_plain and allowed.issuperset(actions.tolist())):
            actions = _checks.indices("actions", actions, view.num_actions, "action")
            if masked := set(actions.tolist()) - allowed:
                raise InputError(f"actions has {min(masked)}, which the view does not allow")
        return actions - first

    def _copies(self) -> Simulation:
        if not hasattr(self._local, "copies"):
            self._local.view, self._local.blank = None, ()
            self._local.copies = Simulation(self._policy, days=1, copies=3, **self._costs)
        return self._local.copies

    def _start(self, view: View) -> Simulation:
        """Make a view the present, in which the policy has been asked and has filled its caches."""
        copies, local = self._copies(), self._local
        if not isinstance(view, View):
            raise InputError(f"view must be a View, such as env.unwrapped.view, not {view!r}")
        if view is local.view:
            return copies
        self._policy._check_fits(view._known.scenario)
        local.view = None
        self._take(copies, view)
        if view.decision is not None:
            # It is asked in a future of its own, since a random policy draws from the key.
            _set_horizon(copies, view, 1.0)
            state, run = self._draw(copies, _FUTURE, -1), copies.run
            rule = run.rule if state.decision & run.delegated else 0
            memory = State(copies.rows[_PRESENT]).policy_memory
            local.action = ask_rule(rule, run.city.address, state.address, run.parameters, memory)
            if local.action == NOBODY:
                raise self._policy._failure(state)
        local.view, local.allowed = view, frozenset(view.mask.nonzero()[0].tolist())
        return copies

    def _take(self, copies: Simulation, view: View) -> None:
        while len(copies.state.slots) < len(view._known.state.slots):
            copies.recover(OUT_OF_ROOM)
        words, local = copies.rows[_PRESENT], self._local
        if len(local.blank) != len(words):
            local.blank = copies._allocate(1)[0]
        words[:] = local.blank
        present = State(words, copy_known(*addresses(view), words))
        present.is_known_part, present.homes = 0, self._policy.home_bases
        if present.sleepers.any():
            asleep = present.homes[present.ambulances["asleep"]]
            present.sleepers = np.bincount(asleep, minlength=view.num_bases)

    def _draw(self, copies: Simulation, row: int, future: int) -> State:
        while True:
            copies.rows[row] = copies.rows[_PRESENT]
            state = State(copies.rows[row])
            if redraw(copies.run.address, state.address, self._seed, future):
                return state
            copies.recover(OUT_OF_ROOM)


def _first_action(view: View) -> int:
    if view.decision is None:
        raise InputError("the view has no pending decision, since its episode is over")
    return _queries.first_action(*addresses(view), number_in(view))


def _set_horizon(copies: Simulation, view: View, minutes: float) -> float:
    minutes = _checks.number("minutes", minutes, high=MAX_DAYS * MINUTES_PER_DAY, positive=True)
    copies._set(horizon_minutes=view.minute + minutes)
    return minutes


@inline
def _copy(source: int, target: int, words: int) -> None:
    given, copied = ints_at(source, words), ints_at(target, words)
    for word in range(words):
        copied[word] = given[word]


@long_entry
def _try(
    run_address: int,
    states: tuple[int, int, int],
    words: int,
    seed: int,
    first: int,
    actions: NDArray[np.int64],
    costs: NDArray[np.float64],
) -> int:
    """Fill ``costs``. Copies leave out the histogram, which is large, last, and never read."""
    run, state = run_at(run_address), state_at(states[_TRIAL])
    for sample in range(len(costs)):
        _copy(states[_PRESENT], states[_FUTURE], words)
        if not redraw(run_address, states[_FUTURE], seed, first + sample):
            return OUT_OF_ROOM
        for position in range(len(actions)):
            _copy(states[_FUTURE], states[_TRIAL], words)
            decisions.apply(run, state, actions[position])
            stop = events.advance(run, state)
            if stop != ENDED:
                return stop
            costs[sample, position] = state.cost
    return ENDED
