"""Compiling ahead of time, by making a little use of each part that has compiled code."""

import contextlib
import inspect
import sys
import warnings
from collections.abc import Callable
from typing import Any, get_type_hints

import gymnasium
import numba

from ems_gym import _progress, episodes, live, rewards
from ems_gym._checks import InputError
from ems_gym._compiled import links
from ems_gym.agents import exact
from ems_gym.benchmarks._compare import compare
from ems_gym.benchmarks._evaluate import evaluate
from ems_gym.features._chosen import SHIPPED
from ems_gym.policies import Policy, make_policy
from ems_gym.policies._registry import _registry
from ems_gym.scenarios import MatrixTravel, generate_scenario, load_scenario
from ems_gym.tiered import TieredEnv
from ems_gym.view import Coverage

_DAYS = 0.5
_COPIES = 64  # enough for a second thread
# Each policy is made for the first of these that it accepts.
_SCENARIOS = ("tiny", "markov-town", "hanover-like", "mecklenburg-like")


def warm_up() -> None:
    """Compile and cache the code that ships with the package."""
    parts: dict[str, Callable[[], None]] = {
        "the simulator": _simulator,
        "environments": _environments,
        "policies": _policies,
        "bounds and solvers": _solvers,
        "views": _queries,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the results, which are thrown away
        warnings.filterwarnings("default", "compiled code cannot be saved")
        for name in _progress.over("compiling", parts):
            with _progress.stage(name):
                parts[name]()


def _simulator() -> None:
    links.enable_all()
    on_graph = generate_scenario(0, ambulances=5, road_dispatch_probability=1)
    tiny = load_scenario("tiny")
    places = range(tiny.num_locations)
    on_matrix = tiny.replace(
        travel=MatrixTravel(tiny.travel.table(places, places)), returning="en-route"
    )
    for scenario in (on_graph, on_matrix):
        compare(scenario, ["static"], episodes=2, days=_DAYS)
    episodes.record(Policy("tiny"), minutes=60)


def _environments() -> None:
    terms = [rewards.CrewWorkload, rewards.DistrictEquity]
    chosen = {"scenario": "tiny", "features": ["default", *SHIPPED], "reward_terms": terms}
    kinds: dict[str, dict[str, Any]] = {"Joint": chosen, "Tiered": {}}
    for name, options in kinds.items():
        env = gymnasium.make(f"ems_gym/{name}-v0", **options)
        env.reset(seed=0)
        env.step(0)
        envs = gymnasium.make_vec(f"ems_gym/{name}-v0", _COPIES, **options)
        envs.reset(seed=0)
        envs.step(envs.action_space.sample())
    single: Any = gymnasium.make("ems_gym/Redeploy-v0", days=_DAYS).unwrapped
    single.reset(seed=0)
    clone, policy = single.clone(seed=0), make_policy("dmexclp", single.scenario)
    view, coverage = clone.view, Coverage(single.scenario)
    occupied = int(view.assigned_counts.argmax())
    view.ambulance(0).best_base(coverage.gains_without(view, occupied))
    coverage.gains(view), coverage.expected(view), coverage.loss(view, occupied)
    live.advise(single.scenario, policy, live.export_state(view))
    while not clone.step(policy.act(clone))[3]:
        pass


def _policies() -> None:
    # A static policy has no code of its own, and some take long to place their ambulances.
    entries = {name: one for name, one in _registry().items() if not name.startswith("static")}
    for name in _progress.over("policies", entries):
        tunes = "calls" in inspect.signature(entries[name].factory).parameters
        options = {"calls": 0} if tunes else {}
        for scenario in _SCENARIOS:
            with contextlib.suppress(InputError):
                evaluate(scenario, make_policy(name, scenario, **options), 1, _DAYS)
                break


def _solvers() -> None:
    compare("markov-town", ["dmexclp"], episodes=2, days=_DAYS)
    model = TieredEnv().model.replace(time_profile=None)
    exact.evaluate_finite_horizon(model, exact.solve_finite_horizon(model))
    exact.evaluate_average_reward(model, exact.solve_average_reward(model))


def _queries() -> None:
    """Compile what Python calls with whole numbers alone, as each member of a view does."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("ems_gym.")]
    for function in [value for module in modules for value in vars(module).values()]:
        if isinstance(function, numba.core.dispatcher.Dispatcher) and _is_entry(function):
            *arguments, _ = get_type_hints(function.py_func).values()
            if all(kind is int for kind in arguments):
                function.compile((numba.int64,) * len(arguments))


def _is_entry(function: numba.core.dispatcher.Dispatcher) -> bool:
    return not function.targetoptions.get("no_cpython_wrapper")
