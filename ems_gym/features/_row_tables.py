"""The columns of the rows, and what the rows need to know of the city's map."""

import functools
import itertools

import numpy as np

from ems_gym._compiled.blocks import Ints, Singles, Singles2, Tables, viewer
from ems_gym._compiled.jit import inline
from ems_gym._kernel import fleet
from ems_gym._kernel.city import City, city_of
from ems_gym._kernel.declared import FEATURES, OPTIONAL_FEATURES, feature_slices
from ems_gym._kernel.observe import Observer, action_slices, observer_of
from ems_gym._kernel.roads import SIREN
from ems_gym._kernel.state import DECISION_NAMES, State
from ems_gym.features._form import Form
from ems_gym.scenarios import Scenario
from ems_gym.scenarios._coverage import mean_fleet, offered_load

UNSERVED = 3  # the most thresholds that a catchment is taken to wait
DEPTH_TOTALS = 5
SUMMARY_TOTALS = DEPTH_TOTALS + 2 * len(fleet.STAGES)
COMMON_AMBULANCE_COLUMNS = 16  # those that every scenario has, which come first

REDEPLOY_COLUMNS = {
    "travel": "As `base_travel`.",
    "gain": "As `base_gain`.",
    "gain_share": "That gain over the best base's.",
    "uncovered": "The demand in its reach that no ambulance covers, scaled as the gain.",
    "covered_once": "The same for demand that one ambulance covers.",
    "covered_twice": "The same for demand that two cover.",
    "covered_by_inbound": "The same for demand that only ambulances on their way to bases cover.",
    "reach": "The same for all demand in its reach.",
    "closest_share": "The share of demand to which an ambulance there would be the closest.",
    "time_saved": "The mean time that this would save, in thresholds.",
    "neighbours": "The ambulances at or heading to bases, each times exp(-2 t / threshold) for a "
    "drive of t between the bases.",
    "freeing_nearby": "The same sum of `ambulance_elapsed` for ambulances that are handing over.",
}
BASE_COLUMNS = REDEPLOY_COLUMNS | {
    "idle": "As `base_idle`.",
    "inbound": "As `base_inbound`.",
    "focus": "As `base_focus`.",
    "x": "Its map position.",
    "y": "The other coordinate of that place.",
}
SEND_COLUMNS = {
    "is_decline": "Marks the action that sends nobody, whose last eight columns are 0.",
    "emptied_gain": "The `base_gain` of the emptied base.",
    "least_travel": "The least `ambulance_travel` in the fleet.",
    "any_in_time": "Whether that is in time.",
    "travel": "As `ambulance_travel`.",
    "is_quickest": "Whether it is the least.",
    "is_in_time": "Whether it is in time.",
    "loss": "As `ambulance_loss`.",
    "is_available": "As `ambulance_available`.",
    "is_idle": "Whether it is idle at a base.",
    "x": "As `ambulance_x`.",
    "y": "As `ambulance_y`.",
}
MOVE_COLUMNS = {
    "is_decline": "Marks the action that ends the moves, whose other columns are 0.",
    "travel": "The time t of the move, as t / (t + threshold).",
    "gain": "The new base's `base_gain`, once the ambulance has left its own.",
    "loss": "The same for its own base.",
    "net_gain": "The gain less the loss.",
    "is_idle": "Whether the ambulance is idle at a base.",
    "is_home": "Whether the new base is its home.",
    "left_behind": "The other ambulances n at or heading to its own base, as n / (n + 1).",
    "idle": "The new base's `base_idle`.",
    "inbound": "The new base's `base_inbound`.",
    "x": "The new base's map position.",
    "y": "The other coordinate of that place.",
}
ACTION_COLUMNS = {
    "dispatch": SEND_COLUMNS,
    "redeploy": REDEPLOY_COLUMNS,
    "reallocate": SEND_COLUMNS,
    "move": MOVE_COLUMNS,
    "backup": SEND_COLUMNS,
}
CANDIDATE_COLUMNS = {
    "is_allowed": "The action mask.",
    "is_default": "Marks what the static policy would do. Any other base is a relocation.",
    "is_advanced": "In a tiered fleet, whether the ambulance gives advanced care.",
    "carries": "In a tiered fleet, whether it can carry a patient.",
}
_STAGES = {stage.replace(" ", "_"): stage for stage in fleet.STAGES}
SITUATION_COLUMNS = {
    **{f"is_{name}": f"Marks a {name} decision." for name in DECISION_NAMES.values()},
    "is_move_base": "Marks the second step of a compact move, in place of `is_move`.",
    "call_wait": "The first value of the default `call_wait`.",
    "call_held": "Its second value.",
    "call_weight": "The call's weight w over that of a mean call, as w / (w + 1).",
    "call_signal": "As `call_signal`, or 0 without tiers.",
    "queue_length": "All waiting calls n, as n / (n + 2).",
    "queue_wait": "The highest `queue_wait` of any priority.",
    "available": "As `available`.",
    "day_sine": "The first value of `clock`.",
    "day_cosine": "Its second value.",
    "call_rate": "As `call_rate`.",
    "calls_per_ambulance": "The present calls per hour per ambulance c, as c / (c + 1).",
    "offered_load": "The present offered load per ambulance r, as r / (r + 1). That is the share "
    "of time for which it would be busy if each call were served from its nearest base.",
    "mean_offered_load": "The same over the whole demand cycle.",
    "fleet": "The mean number n of ambulances on shift, as n / (n + 30).",
    "bases_per_ambulance": "Bases per ambulance b, as b / (b + 1).",
    "threshold": "The first priority's threshold t, as t / (t + 10 min).",
    "best_reach": "The share of demand that the best base reaches, which is a gain of 1.",
    "calls_in_reach": "The calls n that this share now gives in one threshold, as n / (n + 1).",
    "is_en_route": "Whether an ambulance can be dispatched on its way to a base.",
    "is_unavailable": "Whether it cannot. With neither, trips to bases take no time.",
    "pace": "As `pace`, or 0.5 without a travel profile.",
    "idle_once": "The share of demand that an idle ambulance reaches.",
    "idle_twice": "The share that two reach.",
    "once": "The share that one reaches, counting those on their way to bases.",
    "twice": "The share that two of those reach.",
    "thrice": "The share that three of those reach.",
    **{name: f"The share of the fleet whose stage is {stage}." for name, stage in _STAGES.items()},
    **{
        f"{name}_elapsed": f"The sum of `ambulance_elapsed` in the stage {stage}, over the fleet."
        for name, stage in _STAGES.items()
    },
}


class RowTables(Tables):
    """What the map says. A catchment is the places whose nearest base is the same."""

    observer: Observer
    exposed: int
    num_actions: int
    num_candidates: int  # of compact actions
    num_ambulances: int
    work_words: int
    sizes: Ints  # as `is_for` lists them
    ambulance_starts: Ints  # in the default observation, of the columns that are copied from it
    catchment_shares: Singles
    catchment_minutes: Singles2  # by base and catchment, over the first threshold
    to_catchment_minutes: Singles2  # the same, by catchment and base
    nearness: Singles2  # of each two bases, from 1 down
    base_positions: Singles2
    mean_fleet: float
    offered_load: float
    service_minutes: float  # of a mean call, as the offered load counts it
    call_weights: Singles  # by priority, as the situation shows them


tables_at = viewer(RowTables)


def _by_ambulance(scenario: Scenario, exposed: int) -> list[str]:
    present = feature_slices(scenario, exposed).keys() - {"ambulance_stage"}
    declared = itertools.chain(FEATURES, *OPTIONAL_FEATURES.values())
    return [name for name, length, _ in declared if length == "ambulances" and name in present]


def ambulance_columns(scenario: Scenario, exposed: int) -> dict[str, str]:
    """Return the name and meaning of each column of an ambulance's row."""
    stages = {name: f"Whether its stage is {stage}." for name, stage in _STAGES.items()}
    copied = _by_ambulance(scenario, exposed)
    return (
        stages
        | {"freed": "Whether it has just been freed, and is in none of those stages."}
        | {name.removeprefix("ambulance_"): f"As `{name}`." for name in copied}
    )


@functools.lru_cache(maxsize=16)
def tables_of(scenario: Scenario, exposed: int) -> RowTables:
    """Return the tables for a scenario and a set of decisions."""
    observer, slices = observer_of(scenario, exposed), feature_slices(scenario, exposed)
    city, bases = city_of(scenario), len(scenario.bases)
    minutes = city.from_base_minutes[SIREN] / observer.time_scale_minutes
    nearest, demand = minutes.argmin(axis=1), scenario.demand_shares.sum(axis=0)
    shares, totals = np.bincount(nearest, demand, bases), np.zeros((bases, bases))
    np.add.at(totals, nearest, demand[:, None] * minutes)
    means = totals / np.maximum(shares, 1e-30)[:, None]
    between = minutes[scenario.bases] - minutes[scenario.bases, np.arange(bases)][:, None]
    load, weights = offered_load(scenario), np.array([each.weight for each in scenario.priorities])
    mean_weight = weights @ scenario.demand_shares.sum(axis=1)
    return RowTables(
        observer=observer,
        exposed=exposed,
        num_ambulances=scenario.num_ambulances,
        num_actions=max(
            (part.stop for part in action_slices(scenario, exposed).values()), default=0
        ),
        num_candidates=Form().lengths(scenario, exposed)["candidates"],
        work_words=observer.size + 2 * observer.coverage.weights.shape[1] + 7 * bases,
        sizes=[
            scenario.num_ambulances,
            bases,
            len(scenario.hospitals),
            scenario.num_locations,
            len(scenario.priorities),
            len(city.calls_per_minute),
        ],
        ambulance_starts=[slices[name].start for name in _by_ambulance(scenario, exposed)],
        catchment_shares=shares,
        catchment_minutes=means.T,
        to_catchment_minutes=means,
        nearness=np.exp(-2 * np.maximum(between, 0)),
        base_positions=observer.positions[scenario.bases],
        mean_fleet=mean_fleet(scenario),
        offered_load=load,
        service_minutes=60 * load / scenario.calls_per_hour,
        call_weights=weights / np.maximum(weights + mean_weight, 1e-30),
    )


@inline
def is_for(tables: RowTables, city: City, state: State) -> bool:
    """Return whether the tables have the sizes and conditions of a simulation."""
    sizes = (
        len(state.ambulances),
        len(city.bases),
        len(city.hospitals),
        city.roads.locations,
        len(city.speeds),
        len(city.calls_per_minute),
    )
    at, conditions = tables.observer.starts, city.conditions
    fits = (at.ambulance_duty != 0) == (len(conditions.shift_spans) > 0)
    fits &= (at.call_signal != 0) == (len(conditions.vehicles) > 0)
    for index in range(len(sizes)):
        fits &= sizes[index] == tables.sizes[index]
    return fits
