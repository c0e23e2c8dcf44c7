"""The features that an observation has only where an operating condition calls for them."""

import numpy as np

from ems_gym._compiled.jit import inner
from ems_gym._kernel import decisions, fleet
from ems_gym._kernel.city import City
from ems_gym._kernel.conditions import BLS, NTV
from ems_gym._kernel.declared import Starts, part
from ems_gym._kernel.state import BACKUP, BUSY, DISPATCH, State
from ems_gym.scenarios._operations import DAY_MINUTES


@inner
def observe_options(at: Starts, city: City, state: State, out: int) -> None:
    """Write the optional features of the observation at the address ``out``."""
    conditions, count = city.conditions, len(state.ambulances)
    if at.pace:
        factor = fleet.pace(conditions, state)
        part(out, at.pace, 1)[0] = factor / (factor + 1)
    if at.hospital_load:
        load = part(out, at.hospital_load, len(state.at_hospital))
        for hospital in range(len(load)):
            there = state.at_hospital[hospital]
            load[hospital] = there / (there + 2)
    if at.call_signal:
        for_call = state.decision & (DISPATCH | BACKUP)
        signal = conditions.signals[state.slots[state.call].priority] if for_call else 0
        part(out, at.call_signal, 1)[0] = signal
    for index in range(count if at.ambulance_movable else 0):
        part(out, at.ambulance_movable, count)[index] = decisions.may_move(city, state, index)
    for index in range(count if at.ambulance_duty | at.ambulance_priority | at.call_signal else 0):
        ambulance = state.ambulances[index]
        busy = ambulance.status == BUSY
        if at.ambulance_duty:
            start, length = conditions.shift_spans[index, 0], conditions.shift_spans[index, 1]
            worked = (state.now - start) % DAY_MINUTES if length < DAY_MINUTES else 0.0
            left = np.float32(max(length - worked, 0.0) / DAY_MINUTES)
            part(out, at.ambulance_duty, count)[index] = ambulance.on_duty * left
            part(out, at.ambulance_asleep, count)[index] = ambulance.asleep
        if at.ambulance_priority:
            rank = busy * (ambulance.priority + 1) / len(state.classes)
            part(out, at.ambulance_priority, count)[index] = rank
        if at.call_signal:
            part(out, at.ambulance_advanced, count)[index] = conditions.vehicles[index] != BLS
            part(out, at.ambulance_carries, count)[index] = conditions.vehicles[index] != NTV
            part(out, at.ambulance_chosen, count)[index] = index == state.chosen
            arrived = busy & (ambulance.scene_minute <= state.now)
            part(out, at.ambulance_need, count)[index] = arrived * (1 + ambulance.advanced) / 2
