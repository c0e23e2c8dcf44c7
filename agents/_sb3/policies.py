"""Trained networks as compiled policies. Each takes its best-scored action."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._compiled.blocks import Singles, Singles2, Singles3, Tables, ints_at, singles_at
from ems_gym._compiled.jit import inline, inner
from ems_gym._kernel.city import City
from ems_gym._kernel.decisions import count_actions, default_action, is_allowed
from ems_gym._kernel.observe import Observer, action_slices, feature_slices, observe, observer_of
from ems_gym._kernel.rules import rule
from ems_gym._kernel.state import DISPATCH, NOBODY, REDEPLOY, State
from ems_gym.agents._sb3.features import ROW, Layout, describe, layout_of
from ems_gym.agents._sb3.own_cache import with_cache
from ems_gym.policies import Policy
from ems_gym.policies._action_sets import decisions_of
from ems_gym.scenarios import Scenario

_ZERO = np.float32(0)
_LARGEST_WEIGHT = 1e6  # so that no score overflows


class _Network(Tables):
    observer: Observer
    exposed: int
    observation_size: int
    work_words: int
    # With a layout, the actions share weights, which have a first axis by decision.
    shares_weights: int
    layout: Layout
    situation: Singles3
    row: Singles3
    bias: Singles2
    output: Singles2
    # Without, it has two hidden layers.
    first: Singles2
    first_bias: Singles
    second: Singles2
    second_bias: Singles
    last: Singles2
    masks_and_tanh: int  # as in PPO; DQN's units are rectified, and it knows no masks
    action_bias: Singles


@inner
def _layer(inputs: NDArray[Any], weights: NDArray[Any], bias: NDArray[Any], out: Any) -> None:
    for unit in range(len(out)):
        out[unit] = bias[unit]
    for index in range(len(weights)):
        value, row = inputs[index], weights[index]
        for unit in range(len(out)):
            out[unit] += value * row[unit]


@inline
def _shared_scores(net: _Network, decision: int, seen: Any, work: Any, scores: Any) -> None:
    layout, width = net.layout, net.bias.shape[1]
    start, earlier = layout.action_starts[decision], net.exposed & (decision - 1)
    head = (earlier & DISPATCH != 0) + (earlier & REDEPLOY != 0)
    common, hidden = work[:width], work[width : 2 * width]
    features = work[2 * width : 2 * width + layout.size]
    scratch = work[2 * width + layout.size :]
    describe(layout, seen.ctypes.data, features.ctypes.data, scratch.ctypes.data)
    _layer(features, net.situation[head], net.bias[head], common)
    for action in range(len(scores)):
        _layer(features[layout.situation + ROW * (start + action) :], net.row[head], common, hidden)
        score = net.action_bias[start + action]
        for unit in range(width):
            score += max(hidden[unit], _ZERO) * net.output[head, unit]
        scores[action] = score


@inline
def _plain_scores(net: _Network, seen: Any, work: Any, scores: Any) -> None:
    width = len(net.first_bias)
    first, second = work[:width], work[width : 2 * width]
    _layer(seen, net.first, net.first_bias, first)
    _activate(first, net.masks_and_tanh)
    _layer(first, net.second, net.second_bias, second)
    _activate(second, net.masks_and_tanh)
    _layer(second, net.last, net.action_bias, scores)


@inner
def _activate(values: NDArray[Any], tanh: int) -> None:
    for unit in range(len(values)):
        values[unit] = np.tanh(values[unit]) if tanh else max(values[unit], _ZERO)


@rule(_Network)
def _decide(city: City, state: State, net: _Network, memory: int) -> int:
    if not state.decision & net.exposed:
        return default_action(city, state)
    cached, actions = net.observer.coverage.cache_words, len(net.action_bias)
    seen = singles_at(memory + 4 * cached, net.observation_size)
    scores = singles_at(memory + 4 * (cached + len(seen)), actions)
    work = singles_at(memory + 4 * (cached + len(seen) + actions), net.work_words)
    observe(net.observer, city, with_cache(state, ints_at(memory, cached)), seen)
    start, count = net.observer.action_starts[state.decision], count_actions(city, state)
    if net.shares_weights:
        _shared_scores(net, state.decision, seen, work, scores[start : start + count])
    else:
        _plain_scores(net, seen, work, scores)
    masks = net.shares_weights or net.masks_and_tanh
    best = NOBODY
    for action in range(actions):
        better = best == NOBODY or scores[action] > scores[best]
        if better and (not masks or is_allowed(city, state, action - start)):
            best = action
    # An environment puts the default in place of a masked action.
    return best - start if is_allowed(city, state, best - start) else default_action(city, state)


class NetworkPolicy(Policy):
    """A network for the decisions of an action set.

    Parameters
    ----------
    kind
        ``"ppo"``, ``"ppo-mlp"`` or ``"dqn"``.
    width
        The units of each hidden layer.
    weights
        Its arrays, by name. A matrix has a row per input.
    """

    _rule = _decide

    def __init__(
        self, scenario: Scenario, kind: str, action_set: str, width: int, weights: dict[str, Any]
    ) -> None:
        super().__init__(scenario)
        self.action_set, self._kind, self._width = action_set, kind, width
        self._weights = {}
        for name, shape in self._shapes().items():
            array = _checks.floats(name, weights[name], len(shape), signed=True)
            _checks.shape(name, array, shape, "from the scenario and the settings")
            _checks.number(f"the largest of {name}", abs(array).max(), high=_LARGEST_WEIGHT)
            self._weights[name] = array.astype(np.float32)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        exposed, width = decisions_of(self.action_set), self._width
        slices = action_slices(self.scenario, exposed)
        actions, heads = max(part.stop for part in slices.values()), len(slices)
        if self._kind == "ppo":
            return {
                "situation": (heads, layout_of(self.scenario, exposed).situation, width),
                "row": (heads, ROW, width),
                "bias": (heads, width),
                "output": (heads, width),
                "action_bias": (actions,),
            }
        return {
            "first": (self._observation_size, width),
            "first_bias": (width,),
            "second": (width, width),
            "second_bias": (width,),
            "last": (width, actions),
            "action_bias": (actions,),
        }

    @property
    def _observation_size(self) -> int:
        slices = feature_slices(self.scenario, decisions_of(self.action_set))
        return max(part.stop for part in slices.values())

    def _build(self) -> tuple[Tables, int]:
        exposed = decisions_of(self.action_set)
        net = _Network(
            observer=observer_of(self.scenario, exposed),
            exposed=exposed,
            observation_size=self._observation_size,
            work_words=2 * self._width,
            masks_and_tanh=self._kind == "ppo-mlp",
            **self._weights,
        )
        if self._kind == "ppo":
            net.shares_weights, net.layout = True, layout_of(self.scenario, exposed)
            net.work_words += net.layout.size + net.layout.scratch_words
        words = net.observation_size + len(net.action_bias) + net.work_words
        return net, net.observer.coverage.cache_words + words
