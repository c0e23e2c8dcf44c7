"""Compiled policies, and the registry that finds them by name."""

import copy
import functools
import importlib
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks, _progress
from ems_gym._checks import InputError
from ems_gym._compiled.blocks import Tables
from ems_gym._kernel.python_rules import PythonRule
from ems_gym._kernel.rules import Rule
from ems_gym._kernel.state import BACKUP, DISPATCH, MOVE, REALLOCATE, REDEPLOY
from ems_gym.scenarios import Scenario, ScenarioLike, load_scenario

__all__ = ["Policy", "list_policies", "make_policy", "register_policy"]

_ACTION_SETS = {
    "static": 0,
    "dispatch": DISPATCH,
    "redeploy": REDEPLOY,
    "reallocate": REALLOCATE,
    "relocate": REDEPLOY | REALLOCATE,
    "joint": DISPATCH | REDEPLOY | REALLOCATE,
    "move-up": REDEPLOY | MOVE,
    "tiered-dispatch": DISPATCH | BACKUP,
}

# These register the shipped policies when imported. They build on this module, not it on them.
_PROVIDERS = (
    "ems_gym.baselines.policies",
    "ems_gym.baselines.queueing._policy",
    "ems_gym.baselines._tier_rules",
    "ems_gym.agents._registry",
    "ems_gym.agents._tiered_dispatch",
    "ems_gym.agents.exact_city",
)
_PLUGIN_GROUP = "ems_gym.policies"
_FILE_SUFFIX = ".policy"


class Policy:
    """A way to run one scenario's fleet. The runner and the environments use the same object.

    This class is itself the static policy: send the closest ambulance, then return it home.

    Parameters
    ----------
    scenario
        The scenario that it is for.
    home_bases
        Where each ambulance starts and by default returns, if not as in the scenario.

    Attributes
    ----------
    name
        Its name in reports.
    action_set
        The decisions that it makes unless told otherwise: ``"static"`` (none), ``"dispatch"``,
        ``"redeploy"``, ``"reallocate"``, ``"relocate"`` (the last two), ``"joint"`` (all three),
        ``"move-up"`` (redeploy, and move any ambulance to any base) or ``"tiered-dispatch"``
        (dispatch, and send a second vehicle).
    """

    name = "static"
    action_set = "static"
    _rule: Rule | PythonRule | None = None
    # Shape (ambulances + 1, bases). With one, the runner reports the time in compliance.
    _compliance_table: NDArray[np.int64] | None = None

    def __init__(self, scenario: ScenarioLike, home_bases: Any = None) -> None:
        self.scenario = load_scenario(scenario)
        self.home_bases: NDArray[np.int64] = self.scenario.home_bases
        if home_bases is not None:
            homes = self.scenario.replace(home_bases=home_bases).home_bases
            _checks.shape("home_bases", homes, self.home_bases.shape, "one per ambulance")
            self.home_bases = homes

    def act(self, env: Any) -> Any:
        """Return this policy's action for the decision that an environment is waiting on."""
        return env.unwrapped._ask(self)

    def _build(self) -> tuple[Tables, int]:
        """Return the rule's parameters, and the words of memory that it needs."""
        return Tables(), 0

    @functools.cached_property
    def _built(self) -> tuple[Tables, int]:
        return self._build()

    def _check_fits(self, scenario: Scenario) -> None:
        if scenario is self.scenario:
            return
        if scenario._service_fingerprint != self.scenario._service_fingerprint:
            raise InputError(
                f"policy {self.name!r} was made for {self.scenario!r}, which differs from "
                f"{scenario!r}; call make_policy with this scenario"
            )

    def _failure(self) -> BaseException:
        """Return why its rule gave no action that is allowed."""
        if isinstance(self._rule, PythonRule) and self._rule.error is not None:
            error, self._rule.error = self._rule.error, None
            return error
        return RuntimeError(f"policy {self.name!r} chose an action that is not allowed")

    def __getstate__(self) -> dict[str, Any]:
        # These hold addresses. A policy that has a PythonRule makes it in a cached property.
        return {
            name: value for name, value in vars(self).items() if name not in ("_built", "_rule")
        }

    def __repr__(self) -> str:
        return f"<Policy {self.name!r} for {self.scenario.name!r}>"


@dataclass(frozen=True)
class _Entry:
    factory: Callable[..., Policy]
    summary: str


_REGISTRY: dict[str, _Entry] = {}


def register_policy(name: str, factory: Callable[..., Policy], summary: str = "") -> None:
    """Make ``factory(scenario, **options)`` available under ``name``."""
    if not name or "," in name:
        raise InputError(f"a policy's name must not be empty or hold a comma: {name!r}")
    if name in _registry():
        raise InputError(f"a policy called {name!r} is already registered")
    _REGISTRY[name] = _Entry(factory, summary)


def list_policies() -> dict[str, str]:
    """Return the name and summary of each registered policy, and of each installed plugin."""
    entries = _plugins() | _registry()
    return {name: entries[name].summary for name in sorted(entries)}


def make_policy(
    policy: str | os.PathLike[str] | Policy, scenario: ScenarioLike, **options: Any
) -> Policy:
    """Build a policy for a scenario, from its name or from a file that training saved.

    A Policy that fits the scenario is passed through.
    """
    scenario = load_scenario(scenario)
    if isinstance(policy, str) and policy == Policy.name and not options:
        return Policy(scenario)  # which spares an environment the import of all the others
    is_file = isinstance(policy, str | os.PathLike) and _is_file(policy)
    if options and (is_file or isinstance(policy, Policy)):
        raise InputError("options apply to a policy's name, not to a file or a Policy that is made")
    if isinstance(policy, Policy):
        policy._check_fits(scenario)
        if scenario.call_source != policy.scenario.call_source:
            policy = copy.copy(policy)
            policy.scenario = scenario
        return policy
    if is_file:
        return importlib.import_module("ems_gym.agents").load_policy(policy, scenario)
    entries = _registry() if _is_registered(policy) else _plugins() | _registry()
    name = _checks.choice("policy", policy, entries)
    factory = entries[name].factory
    try:
        inspect.signature(factory).bind(scenario, **options)
    except TypeError as error:
        raise InputError(f"policy {name!r} does not take these options: {error}") from None
    with _progress.stage(f"making {name}"):
        made = factory(scenario, **options)
    if not isinstance(made, Policy):
        raise InputError(f"the factory of policy {name!r} must return a Policy, not {made!r}")
    made.name = name
    return made


def _is_registered(name: Any) -> bool:
    return isinstance(name, str) and name in _registry()


def _is_file(name: str | os.PathLike[str]) -> bool:
    path = os.fspath(name)
    return not _is_registered(name) and (path.endswith(_FILE_SUFFIX) or os.path.isfile(path))


def _registry() -> dict[str, _Entry]:
    for module in _PROVIDERS:
        importlib.import_module(module)
    return _REGISTRY


def _plugin_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=_PLUGIN_GROUP)}


def _plugins() -> dict[str, _Entry]:
    """Return the factories that other packages offer. Each is imported only when it is used."""

    def call(point: Any, scenario: Scenario, **options: Any) -> Policy:
        return point.load()(scenario, **options)

    return {
        name: _Entry(functools.partial(call, point), f"The plugin {point.value}.")
        for name, point in _plugin_points().items()
    }


def _decisions(action_set: str) -> int:
    return _ACTION_SETS[_checks.choice("action set", action_set, _ACTION_SETS)]
