"""Cities and their ambulance services."""

from ems_gym.scenarios._durations import Duration
from ems_gym.scenarios._labels import Labels
from ems_gym.scenarios._load import ScenarioLike, list_scenarios, load_scenario
from ems_gym.scenarios._operations import Operations, Shift, Surges
from ems_gym.scenarios._priority import Priority
from ems_gym.scenarios._recorded import RecordedCalls
from ems_gym.scenarios._road_graph import RoadGraph
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._tiers import Tiers
from ems_gym.scenarios._travel import DistanceTravel, MatrixTravel, NetworkTravel, Travel

__all__ = [
    "DistanceTravel",
    "Duration",
    "Labels",
    "MatrixTravel",
    "NetworkTravel",
    "Operations",
    "Priority",
    "RecordedCalls",
    "RoadGraph",
    "Scenario",
    "ScenarioLike",
    "Shift",
    "Surges",
    "Tiers",
    "Travel",
    "list_scenarios",
    "load_scenario",
]
