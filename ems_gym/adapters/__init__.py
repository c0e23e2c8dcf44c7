"""Views of the environments for other libraries.

The modules ``sb3``, ``sb3_logging``, ``pettingzoo`` and ``minari`` each need an extra, and are
imported by name.
"""

from ems_gym.adapters._dict_observation import DictObservation, VectorDictObservation
from ems_gym.adapters._episode_metrics import LogEpisodeMetrics, VectorLogEpisodeMetrics
from ems_gym.adapters._mask_observation import MaskObservation, VectorMaskObservation

__all__ = [
    "DictObservation",
    "LogEpisodeMetrics",
    "MaskObservation",
    "VectorDictObservation",
    "VectorLogEpisodeMetrics",
    "VectorMaskObservation",
]
