"""The optimal policy of a two-phase Markov model, as a dispatch rule of the simulator.

It departs from section 4.5 of the dissertation in two ways. The coverage with both types sent is
the chance that either is in time, rather than the larger of their chances. And in place of one
threshold for each need and a chance of reach, it takes the scenario's least and greatest thresholds
and its mean drives. It ignores the priorities' weights.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.baselines._baseline import Baseline
from ems_gym.baselines._tier_rules import closest_of_tier, tiers_of
from ems_gym.policies import compiled, register_policy
from ems_gym.scenarios import Scenario, ScenarioLike, _coverage
from ems_gym.scenarios._scenario import TOLERANCE_MINUTES
from ems_gym.view import NOBODY, View

_ACTIONS = ("als", "bls", "both")
_SEND_ALS, _SEND_BLS, _SEND_BOTH = range(3)
_COUNTS = (
    "als_responding",
    "bls_responding",
    "als_transporting",
    "bls_transporting",
    "both_responding_1",
    "both_responding_2",
    "both_transporting",
)
_MOST_ENTRIES = 20_000_000


class TieredMdp(Baseline):
    """Solves section 4.5 of Yoon (2019) for a scenario; sends the closest of each tier it picks.

    The model's priority 1 is the calls whose signal is 1, and its priority 3 those with 0.

    Attributes
    ----------
    model
        The ``MultiResponseModel`` or ``NonTransportModel`` that was solved.
    """

    action_set = "tiered-dispatch"
    _results = ("model",)

    def __init__(self, scenario: ScenarioLike, home_bases: object = None) -> None:
        from ems_gym.agents.exact import solve_finite_horizon

        super().__init__(scenario, home_bases)
        signals = tiers_of(self.scenario, "tiered-mdp").signals
        self._classes = (signals < 1).astype(int) + (signals == 0)
        housed = self.scenario.replace(home_bases=self.home_bases)
        model, self._districts = _model_of(housed, self._classes)
        self.model, solution = model, solve_finite_horizon(model)
        most = max(_MOST_ENTRIES // solution.table(0).size, 1)
        slots = min(len(self.scenario.rates_per_hour), most)
        self._slot_minutes = 60 * self.scenario.cycle_hours / slots
        middles = (np.arange(slots) + 0.5) * self._slot_minutes / model.epoch_minutes
        codes = np.array([*map(_ACTIONS.index, model.action_names), -1], np.int8)
        actions = np.array([codes[solution.table(int(epoch))] for epoch in middles])
        strides = dict(zip(model.state_names, actions.strides[1:], strict=False))
        self._actions = actions.reshape(len(actions), -1)  # by slot, then state and call
        self._strides = np.array([strides.get(name, 0) for name in _COUNTS])
        self._class_stride = model.num_locations

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Return the closest vehicle of the tier that the model picks."""
        if view.decision in ("dispatch", "backup"):
            action, sent = self._table_action(view), NOBODY
            if view.decision == "dispatch":
                sent = closest_of_tier(view, action == _SEND_ALS)[0] if action >= 0 else NOBODY
            elif action == _SEND_BOTH and view.ambulance(view.chosen_ambulance).vehicle == "bls":
                sent = closest_of_tier(view, True)[0]
            if sent != NOBODY:
                return view.send_action(sent)
        return view.default_action

    @compiled(checked=False)
    def _table_action(self, view: View) -> int:
        """Return the model's action. A vehicle that is out with no call counts as transporting."""
        cell = self._classes[view.call.priority] * self._class_stride
        cell += self._districts[view.call.location]
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            if ambulance.is_available:
                continue
            basic, responding = (
                ambulance.vehicle == "bls",
                ambulance.stage in ("responding", "on scene"),
            )
            if ambulance.partner == NOBODY:
                cell += self._strides[basic + 2 * (not responding)]
            elif basic:
                urgent = self._classes[ambulance.priority] == 0
                cell += self._strides[5 - urgent if responding else 6]
        return self._actions[int(view.minute / self._slot_minutes) % len(self._actions), cell]


def _model_of(scenario: Scenario, classes: NDArray[np.int64]) -> tuple[Any, NDArray[np.intp]]:
    """Return the spatial model, and each location's district, which the same vehicles reach."""
    from ems_gym.tiered import MultiResponseModel, NonTransportModel

    tiers = tiers_of(scenario, "tiered-mdp")
    if set(tiers.vehicles) not in ({"als", "bls"}, {"ntv", "bls"}):
        raise InputError("policy 'tiered-mdp' needs 'bls' vehicles, and either 'als' or 'ntv' ones")
    kind = NonTransportModel if "ntv" in tiers.vehicles else MultiResponseModel
    basic = np.resize(tiers.vehicles, scenario.num_ambulances) == "bls"
    start = scenario.dispatch_delay_minutes.mean_minutes + scenario.turnout_minutes
    response = start + _coverage.from_base_minutes(scenario, True)[scenario.home_bases]
    thresholds = [priority.threshold_minutes for priority in scenario.priorities]
    limits = np.array([min(thresholds), max(thresholds)]) + TOLERANCE_MINUTES
    reach, districts = np.unique(response <= limits[:, None, None], axis=2, return_inverse=True)
    districts = districts.ravel()

    rates = np.zeros((len(scenario.rates_per_hour), 3, reach.shape[2]))
    maps = np.broadcast_to(scenario.demand_maps, (len(rates), len(classes), len(districts)))
    for (period, priority), rate in np.ndenumerate(scenario.rates_per_hour):
        rates[period, classes[priority]] += rate * np.bincount(districts, maps[period, priority])
    uncertain = scenario.rates_per_hour.sum(axis=0) * (classes == 1)
    service_minutes = 60 * _coverage.offered_load(scenario) / scenario.calls_per_hour
    minutes, chances = _coverage.hospital_trips(scenario)
    trip = scenario.demand_shares.sum(axis=0) @ (minutes * chances).sum(axis=1)
    transport = scenario.transport_probability * (trip + scenario.handover_minutes.mean_minutes)
    model = kind(
        als=int((~basic).sum()),
        bls=int(basic.sum()),
        calls_per_hour=rates.mean(axis=0),
        time_profile=rates,
        cycle_hours=scenario.cycle_hours,
        # Half a day more, so that the end of the horizon does not bend the last slot.
        days=scenario.cycle_hours / 24 + 0.5,
        signal=uncertain @ tiers.signals / (uncertain.sum() or 1),
        service_rates=60 / np.maximum([service_minutes - transport, transport], 1),
        utility=np.asarray(tiers.utility)[:, [int(name == "bls") for name in kind.action_names]],
        **_coverage_of("advanced", reach[0], basic),
        **_coverage_of("basic", reach[1], basic),
    )
    return model, districts


def _coverage_of(need: str, reach: NDArray[np.bool_], basic: NDArray[np.bool_]) -> dict[str, Any]:
    from ems_gym.tiered import spatial_coverage

    tables = [spatial_coverage(reach[tier].astype(float)) for tier in (~basic, basic)]
    counts = max(map(len, tables))
    als, bls = (np.pad(table, ((0, counts - len(table)), (0, 0)), "edge") for table in tables)
    both = 1 - (1 - als[:, None]) * (1 - bls)
    return {f"coverage_{need}": np.array([als, bls]), f"coverage_{need}_both": both}


register_policy(
    "tiered-mdp",
    TieredMdp,
    "For tiers: the optimal matching of a two-phase Markov model (Yoon, 2019, chapter 4).",
)
