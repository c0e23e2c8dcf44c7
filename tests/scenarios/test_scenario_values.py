"""Scenarios are immutable values that are easy to vary."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

from ems_gym import InputError, Scenario, load_scenario
from ems_gym.scenarios import Operations
from tests.support.showcases import paved, staged, tiered

TINY = load_scenario("tiny")


def parts(value):
    """Yield a value and all that it holds."""
    yield value
    if dataclasses.is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    for item in value if isinstance(value, tuple) else ():
        yield from parts(item)


@pytest.mark.parametrize("make", [paved, staged, tiered])
@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_no_part_of_a_scenario_or_its_copy_can_be_changed(make, copied):
    scenario = copied(make())
    assert (scenario, hash(scenario)) == (make(), hash(make()))
    derived = scenario.rates_per_hour, scenario.demand_maps, scenario.demand_shares
    for part in parts((scenario, *derived)):
        if isinstance(part, np.ndarray):
            assert not part.flags.writeable
            with pytest.raises(ValueError, match="WRITEABLE"):
                part.flags.writeable = True
        elif dataclasses.is_dataclass(part):
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(part, dataclasses.fields(part)[0].name, None)
        else:
            assert isinstance(part, tuple | str | int | float | None)


def test_a_scenario_keeps_its_own_copy_of_arrays():
    demand, profile = np.ones(5), np.ones(2)
    scenario = TINY.replace(demand=demand, travel_profile=profile)
    demand[0] = profile[0] = 9
    assert scenario.demand[0] == scenario.operations.travel_profile[0] == 1


def test_replace_changes_only_what_it_is_told_to():
    before = staged()
    after = before.replace(calls_per_hour=3, threshold_minutes=[7, 15], redirects=False)
    changed = {
        name for name, value in after._contents().items() if value is not getattr(before, name)
    }
    differing = {n for n in changed if not np.array_equal(getattr(after, n), getattr(before, n))}
    assert differing == {"calls_per_hour", "priorities", "operations"}
    assert np.allclose(after.rates_per_hour, 2 * before.rates_per_hour)
    assert [(p.threshold_minutes, p.weight) for p in after.priorities] == [(7, 3), (15, 1)]
    assert after.replace(calls_per_hour=1.5, threshold_minutes=[8, 12], redirects=True) == staged()


def test_names_go_with_the_sites_that_they_were_for():
    assert paved().replace(calls_per_hour=2, call_source="random").labels == paved().labels
    moved = paved().replace(bases=[0, 1, 2]).labels
    assert (moved.base_names, moved.origin_degrees) == ((), (5.1, 52.1))


def test_the_fleet_grows_and_shrinks_where_coverage_is_best():
    # The bases cover 5, 5 and 3 tenths of the demand, and the middle one has no ambulance.
    assert TINY.replace(ambulances=3).home_bases.tolist() == [0, 2, 1]
    assert TINY.replace(ambulances=1).home_bases.tolist() == [0]
    full = TINY.replace(base_capacities=[1, 0, 3], ambulances=4)
    assert full.home_bases.tolist() == [0, 2, 2, 2]


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        (TINY, {"ambulances": 0}, "ambulances must be at least 1"),
        (TINY, {"ambulances": 2.5}, "ambulances must be a whole number"),
        (TINY, {"ambulances": 4, "base_capacities": 1}, "4 ambulances do not fit"),
        (TINY, {"ambulance": 3}, "did you mean 'ambulances'"),
        (TINY, {"calls_per_hour": -1}, "calls_per_hour must be positive"),
        (TINY, {"bases": [0]}, "unknown base"),
        (staged(), {"ambulances": 4}, "works in shifts"),
        (tiered(), {"calls_per_hour": 2}, "recorded days keep their own rate"),
    ],
)
def test_a_wrong_variation_is_refused(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        scenario.replace(**changes)


@pytest.mark.parametrize("kind", [Scenario, Operations])
def test_each_optional_field_but_the_labels_counts_in_the_fingerprint(kind):
    for field in dataclasses.fields(kind):
        if field.default is dataclasses.MISSING:
            continue
        showcases = {
            "tiers": tiered,
            "call_source": tiered,
            "transport_siren": paved,
            "labels": paved,
        }
        scenario = showcases.get(field.name, staged)()
        if field.name == "priorities":
            other = scenario.replace(threshold_minutes=5)
        else:
            other = scenario.replace(**{field.name: field.default})
        assert other != scenario, field.name
        assert (other.fingerprint == scenario.fingerprint) == (
            field.name in ("name", "description", "labels")
        )
