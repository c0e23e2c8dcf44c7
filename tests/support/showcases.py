"""Three small scenarios that between them set every field. No one scenario can."""

import dataclasses

import numpy as np

from ems_gym import Priority, Scenario
from ems_gym.scenarios import Labels, NetworkTravel, RecordedCalls, RoadGraph, Shift, Surges, Tiers

_PLACES = [[0, 0], [3, 0], [0, 4], [5, 5]]
_MINUTES = np.array([[1, 3, 4, 9], [3, 1, 6, 7], [5, 6, 1, 6], [9, 8, 6, 2]])
_RECORDED = RecordedCalls(
    first_date="2016-04-01",
    minutes=[10.5, 700, 1500, 1500, 4400, 5000],
    locations=[0, 3, 1, 2, 2, 0],
    priorities=[0, 1, 1, 0, 1, 1],
    days=[0, 1, 3],
    test_days=1,
)


def staged():
    return Scenario.from_arrays(
        name="staged",
        description="Every operating condition.\nΩ ≤ 1",
        travel_minutes=_MINUTES,
        normal_travel_minutes=1.5 * _MINUTES,
        coordinates_km=_PLACES,
        demand=[[[1, 2, 3, 4], [4, 3, 2, 1]], [[1, 1, 0, 1], [2, 1, 1, 1]]],
        bases=[0, 1, 2],
        hospitals=[1, 3],
        home_bases=[0, 2, 2],
        calls_per_hour=1.5,
        time_profile=[[1, 2], [3, 1]],
        cycle_hours=12,
        priorities=[Priority("high", 1, 8, 3), Priority("low", 2, 12, siren=False)],
        dispatch_delay_minutes=[0.5, 1, 1],
        turnout_minutes=0.75,
        scene_minutes=[10, 20, 25],
        transported_scene_minutes=8,
        handover_minutes=[5, 40],
        transport_probability=0.7,
        hospital_probabilities=[0.25, 0.75],
        base_capacities=[1, 2, 2],
        returning="unavailable",
        overflow="lose",
        max_hold_minutes=4,
        lost_call_minutes=45,
        shifts=[Shift(), Shift(7.5, 9), Shift(19, 14, 23, 8)],
        out_of_region_minutes=8,
        move_moments=["dispatch", "shift"],
        move_interval_minutes=30,
        travel_profile=[0.75, 1.25, 1],
        travel_variation=0.25,
        handover_bays=[1, 2],
        diversion_ambulances=2,
        handover_release_minutes=20,
        redirects=True,
        surges=Surges(0.125, 3, 2, [0, 0, 1, 1]),
        recorded_calls=_RECORDED,
    )


def tiered():
    both, anchors = np.stack([_MINUTES, 1.5 * _MINUTES]), [0, 2]
    return Scenario(
        name="tiered",
        travel=NetworkTravel(
            coordinates_km=_PLACES,
            anchors=anchors,
            from_anchor_minutes=both[:, anchors],
            to_anchor_minutes=both[:, :, anchors].transpose(0, 2, 1),
            hubs=[0, 0, 1, 1],
            hub_minutes=both[:, anchors][:, :, anchors],
            access_minutes=np.full((2, 4), 0.5),
        ),
        demand=[1, 2, 3, 4],
        bases=anchors,
        hospitals=[],
        home_bases=[0, 0, 1, 1],
        calls_per_hour=1,
        scene_minutes=20,
        priorities=[Priority("high"), Priority("low")],
        tiers=Tiers(vehicles=["bls", "ntv", "als"], signals=[1, 0.25], utility=[[1, 0.5], [1, 1]]),
        recorded_calls=_RECORDED,
        call_source="train",
    )


def paved():
    tails, heads = np.nonzero(~np.eye(4, dtype=bool))
    minutes = np.outer([1, 1.5], _MINUTES[tails, heads])
    graph = RoadGraph(_PLACES, tails, heads, minutes, location_nodes=range(4))
    return tiered().replace(
        name="paved",
        travel=dataclasses.replace(tiered().travel, graph=graph),
        tiers=None,
        labels=Labels(["North", "Süd"], (), (5.1, 52.1), (68, 111)),
        transport_siren=True,
        redirects=[("low", "high")],
    )
