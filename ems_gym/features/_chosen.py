"""The features that an environment was given: their places, and how the kernel reaches them."""

import ctypes
import math
import numbers
from typing import Any

import numpy as np
from gymnasium import spaces
from numba.core import types
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym._extensions import Chosen, Hosted, array_at, as_list, make_extension
from ems_gym._kernel.callbacks import FIRST_TOTAL
from ems_gym._kernel.city import city_of
from ems_gym._kernel.declared import NAMES, feature_slices
from ems_gym._kernel.observe import action_slices
from ems_gym._kernel.run import PART
from ems_gym.features._feature import Feature
from ems_gym.features._map import MapImage
from ems_gym.features._rows import ActionRows, AmbulanceRows, BaseRows, FleetSummary
from ems_gym.policies._action_sets import decisions_of
from ems_gym.scenarios import Scenario
from ems_gym.view._handle import known_part
from ems_gym.view._view import VIEW_TYPE, View

SHIPPED = {
    kind.name: kind for kind in (BaseRows, AmbulanceRows, ActionRows, FleetSummary, MapImage)
}
KNOWN_NAMES = ("default", *NAMES, *SHIPPED)
# An observation space keeps the names of its features under this attribute, so that whatever
# saves the space with a network also saves what the network was trained on.
SPACE_ATTRIBUTE = "ems_gym_features"


class ChosenFeatures(Chosen):
    """Features in the order given, or for None the default. They use memory from ``start_word``."""

    def __init__(
        self, scenario: Scenario, action_set: str, given: Any, start_word: int = 0
    ) -> None:
        super().__init__()
        self._scenario, self._action_set, self._start_word = scenario, action_set, start_word
        self._exposed, self.stop_word = decisions_of(action_set), start_word
        self._default = feature_slices(scenario, self._exposed)
        self._features = None if given is None else self._make(given)
        self.slices: dict[str, slice] = {}
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.size = 0
        if self._features is None:
            for name in self._default:
                self._place_default(name)
        else:
            self._link(self._features)

    def __reduce__(self) -> tuple[Any, ...]:
        return ChosenFeatures, (self._scenario, self._action_set, self._features, self._start_word)

    def _make(self, given: Any) -> list[str | Feature]:
        made: list[str | Feature] = []
        for one in as_list(given):
            if not isinstance(one, str) or _checks.choice("feature", one, KNOWN_NAMES) in SHIPPED:
                made.append(make_extension(one, Feature, SHIPPED, self._scenario, self._action_set))
            elif one == "default" or one in self._default:
                made += self._default if one == "default" else [one]
            else:
                raise InputError(
                    f"the feature {one!r} needs a decision or an operating condition that "
                    f"{self._action_set!r} on {self._scenario.name!r} does not have"
                )
        return made

    def _link(self, features: list[str | Feature]) -> None:
        self.stop_word = max(self.stop_word, FIRST_TOTAL)
        self._city = city_of(self._scenario)
        parts = np.zeros(len(features), PART)
        for index, (part, feature) in enumerate(zip(parts, features, strict=True)):
            part["start"] = self.size
            if isinstance(feature, str):
                part["default_start"], part["high"] = self._default[feature].start, 1
                self._place_default(feature)
            else:
                self._link_feature(index, feature, part)
            part["size"] = self.size - part["start"]
        if not self.size:
            raise InputError("features must give at least one value; None gives the default")
        self.fields = {"parts": parts, "part_callback": self._callback(self._observe, int, int)}
        if not parts["method"].all():
            self.fields["default_word"] = self.stop_word
            self.stop_word += math.ceil(max(where.stop for where in self._default.values()) / 2)

    def _link_feature(self, index: int, feature: Feature, part: Any) -> None:
        name, bounds = feature.name, (feature.low, feature.high)
        if not feature._overrides(Feature, "observe"):
            raise InputError(f"the feature {name!r} must have a method observe(view, out)")
        if name in KNOWN_NAMES and type(feature) is not SHIPPED.get(name):
            raise InputError(f"a shipped feature is called {name!r}; give yours another name")
        if not all(isinstance(each, numbers.Real) for each in bounds) or not bounds[0] < bounds[1]:
            raise InputError(f"low and high of {name!r} must be two rising numbers, not {bounds}")
        actions = action_slices(self._scenario, self._exposed).values()
        shape = feature._lengths(max(where.stop for where in actions))
        self._place(name, shape)
        hosted, out = self._host(index, feature), types.Array(types.float32, len(shape), "C")
        part["method"] = hosted.address("observe", types.none, VIEW_TYPE, out)
        part["attributes"], part["low"], part["high"] = hosted.attributes, *bounds
        part["rank"], part["lengths"][: len(shape)] = len(shape), shape

    def _place_default(self, name: str) -> None:
        self._place(name, (self._default[name].stop - self._default[name].start,))

    def _place(self, name: str, shape: tuple[int, ...]) -> None:
        if name in self.slices:
            raise InputError(f"two features are called {name!r}; leave one out, or set its name")
        self.slices[name], self.shapes[name] = slice(self.size, self.size + math.prod(shape)), shape
        self.size += math.prod(shape)

    def space(self) -> spaces.Box:
        """Return the observation space of one copy."""
        if self._features is None:
            return spaces.Box(0.0, 1.0, (self.size,), np.float32)
        parts = self.fields["parts"]
        low, high = (np.repeat(parts[bound], parts["size"]) for bound in ("low", "high"))
        box = spaces.Box(low, high, dtype=np.float32)
        setattr(box, SPACE_ATTRIBUTE, tuple(self.slices))
        return box

    def _observe(self, hosted: Hosted, memory: NDArray[Any], state: int, address: int) -> None:
        feature = hosted.extension
        view = View(known_part(self._scenario, self._city, state), self._exposed)
        # It gets an array of its own, since it might keep one after the kernel's is gone.
        out = np.zeros(self.shapes[feature.name], np.float32)
        if hosted.call(memory, "observe", view, out) is not None:
            raise InputError(f"observe of {feature.name!r} must write to out, and return nothing")
        inside = (out >= np.float32(feature.low)) & (out <= np.float32(feature.high))
        if not inside.all():
            where = [int(at) for at in np.argwhere(~inside)[0]]
            raise InputError(
                f"the feature {feature.name!r} wrote {out[*where]:g} to out{where} at minute "
                f"{view.minute:.2f}, but its low is {feature.low:g} and its high {feature.high:g}"
            )
        hosted.refuse_if_compiled("observe")
        array_at(address, ctypes.c_float, out.size)[:] = out.ravel()
