"""States of a running simulation, and cities with each kind of hidden future."""

import numpy as np

from ems_gym import Policy
from ems_gym._kernel.city import city_of
from ems_gym._kernel.episodes import ask_rule
from ems_gym._kernel.state import State
from ems_gym.scenarios import Shift, Surges
from tests.support.cities import numbered_city


class Recorder(Policy):
    """Takes the default actions. It keeps each view, and the whole state behind it."""

    def __init__(self, scenario, action_set="joint"):
        super().__init__(scenario)
        self.action_set, self.views, self.states = action_set, [], []

    def decide(self, view):
        (simulation,) = self._simulations
        self.views.append(view)
        self.states.append(State(simulation.state.words.copy()))
        return view.default_action


def ask(policy, state):
    """Return a compiled policy's action in a whole state, with its future in reach."""
    tables, words = policy._built
    city = city_of(policy.scenario).address
    memory = np.zeros(words, np.int32)
    return ask_rule(policy._rule.address, city, state.address, tables.address, memory)


OPTIONS = {
    "plain": {},
    "delays": {"dispatch_delay_minutes": [0.5, 2, 15]},
    "random drives": {"travel_variation": 0.5, "travel_profile": [1.0, 1.6, 0.8]},
    "bays": {"handover_bays": 1, "diversion_ambulances": 2, "handover_release_minutes": 6.0},
    "redirects": {"redirects": True, "out_of_region_minutes": 3.0},
    "shifts": {"move_interval_minutes": 45.0},
    "surges": {"surges": Surges(0.3, 0.1, 2.0)},
    "random redirects": {"redirects": True, "travel_variation": 0.5},
}


def city_with(option, number=0):
    """Return a small random city with one of OPTIONS."""
    city = numbered_city(6 * list(OPTIONS).index(option) + 2 * number, **{"cycle_hours": 24.0})
    city = city.replace(overflow="queue", max_hold_minutes=8.0, **OPTIONS[option])
    if option == "shifts":
        others = range(1, city.num_ambulances)
        city = city.replace(shifts=[Shift(), *(Shift(5 * index % 24, 18) for index in others)])
    return city
