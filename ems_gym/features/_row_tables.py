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
from ems_gym._kernel.state import State
from ems_gym.scenarios import Scenario

UNSERVED = 3  # the most thresholds that a catchment is taken to wait
DEPTH_TOTALS = 5
SUMMARY_TOTALS = DEPTH_TOTALS + 2 * len(fleet.STAGES)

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


class RowTables(Tables):
    """What the map says. A catchment is the places whose nearest base is the same."""

    observer: Observer
    exposed: int
    num_actions: int
    num_ambulances: int
    work_words: int
    sizes: Ints  # as `is_for` lists them
    ambulance_starts: Ints  # in the default observation, of the columns that are copied from it
    catchment_shares: Singles
    catchment_minutes: Singles2  # by base and catchment, over the first threshold
    to_catchment_minutes: Singles2  # the same, by catchment and base
    nearness: Singles2  # of each two bases, from 1 down
    base_positions: Singles2


tables_at = viewer(RowTables)


def _by_ambulance(scenario: Scenario, exposed: int) -> list[str]:
    present = feature_slices(scenario, exposed).keys() - {"ambulance_stage"}
    declared = itertools.chain(FEATURES, *OPTIONAL_FEATURES.values())
    return [name for name, length, _ in declared if length == "ambulances" and name in present]


def ambulance_columns(scenario: Scenario, exposed: int) -> dict[str, str]:
    """Return the name and meaning of each column of an ambulance's row."""
    stages = {stage.replace(" ", "_"): f"Whether its stage is {stage}." for stage in fleet.STAGES}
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
    minutes = city.from_base_minutes[SIREN, :, :-1] / observer.time_scale_minutes
    nearest, demand = minutes.argmin(axis=1), scenario.demand_shares.sum(axis=0)
    shares, totals = np.bincount(nearest, demand, bases), np.zeros((bases, bases))
    np.add.at(totals, nearest, demand[:, None] * minutes)
    means = totals / np.maximum(shares, 1e-30)[:, None]
    between = minutes[scenario.bases] - minutes[scenario.bases, np.arange(bases)][:, None]
    return RowTables(
        observer=observer,
        exposed=exposed,
        num_ambulances=scenario.num_ambulances,
        num_actions=max(
            (part.stop for part in action_slices(scenario, exposed).values()), default=0
        ),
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
