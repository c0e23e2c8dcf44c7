"""The policy that is greedy for an approximate value function."""

import math
from typing import Any

import numpy as np

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym._compiled.blocks import Tables
from ems_gym.agents._adp import rule, values
from ems_gym.agents._adp.basis import find_basis
from ems_gym.agents._adp.regions import regions_of
from ems_gym.agents._adp.settings import Common
from ems_gym.agents._adp.snapshot import Adp, memory_words
from ems_gym.agents._outlook import outlook_of
from ems_gym.policies import Policy
from ems_gym.scenarios import Scenario

MINUTES_PER_DAY = 1440


class AdpPolicy(Policy):
    """Takes the action with the least expected cost up to the next event, plus value after it.

    Attributes
    ----------
    weights
        Of each basis function by name, and of the ``"constant"``.
    """

    _rule = rule.decide

    def __init__(self, scenario: Scenario, settings: Common, weights: Any, home_bases: Any) -> None:
        super().__init__(scenario, home_bases)
        self.action_set, self._settings = settings.action_set, settings
        self._basis = find_basis(settings.basis)
        self._weights = _checks.floats("weights", weights, 1, signed=True)
        shape = (len(self._basis) + 1,)
        _checks.shape("weights", self._weights, shape, "one per basis function, and a constant")

    @property
    def weights(self) -> dict[str, float]:
        names = [*(basis.name for basis in self._basis), "constant"]
        return dict(zip(names, self._weights.tolist(), strict=True))

    def _build(self) -> tuple[Tables, int]:
        scenario, settings, regions = self.scenario, self._settings, regions_of(self.scenario)
        kinds, views = [b.kind for b in self._basis], [b.view for b in self._basis]
        count, samples = len(regions.service_minutes), settings.micro_simulations
        tables = Adp(
            regions=regions,
            outlook=outlook_of(scenario),
            ambulances=scenario.num_ambulances,
            period_minutes=scenario.cycle_hours * 60 / len(scenario.rates_per_hour),
            delay_minutes=scenario.dispatch_delay_minutes.mean_minutes,
            queue_scale=settings.queue_scale,
            loss_scale=settings.loss_scale,
            kinds=kinds,
            views=views,
            addresses=[basis.address for basis in self._basis],
            weights=self._weights,
            used_views=sum(1 << view for view in set(views)),
            needs_response=values.RESPONSE in kinds,
            needs_loss=values.LOSS in kinds,
            region_keys=np.random.default_rng(0).integers(2**63, size=count),
            by_response_time=settings.objective == "response-time",
            discount_rate=-math.log(settings.discount_per_day) / MINUTES_PER_DAY,
            samples=samples,
            holds=settings.holds,
            traced=[0],
        )
        return tables, memory_words(scenario.num_ambulances, count, samples)

    def _failure(self, state: object = None) -> BaseException:
        users = ", ".join(repr(basis.name) for basis in self._basis if basis.function)
        if not users:
            return InputError(f"the weights of policy {self.name!r} are too large: train it again")
        return InputError(f"a basis function raised an error or was not finite: check {users}")
