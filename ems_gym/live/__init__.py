"""The state of a real or simulated service as JSON, and a policy's advice on it."""

from ems_gym.live._advice import Advice, Order, advise
from ems_gym.live._export import export_state
from ems_gym.live._load import load_state

__all__ = ["Advice", "Order", "advise", "export_state", "load_state"]
