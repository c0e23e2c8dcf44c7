"""The part of a view that describes the city: its sites, driving times and demand."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.choices import choice_of
from ems_gym._compiled.objects import both, read_only
from ems_gym._kernel.roads import NORMAL, SIREN
from ems_gym.scenarios._scenario import RETURNING
from ems_gym.view import _queries as kernel
from ems_gym.view._handle import (
    Handle,
    addresses,
    checked_location,
    checked_priority,
    city_in,
    state_in,
)

_returning_name = choice_of(*RETURNING)


class CityView(Handle):
    """The members of :class:`View` that do not concern the fleet or the pending decision."""

    __slots__ = ()

    @property
    @both
    def minute(self) -> float:
        """The time since the episode began."""
        return state_in(self).now

    @property
    @both
    def period(self) -> int:
        """The period of the demand's cycle that the clock is in."""
        return kernel.period(*addresses(self))

    @property
    @both
    def returning(self) -> str:
        """The scenario's rule for freed ambulances."""
        return _returning_name(city_in(self).returning)

    @property
    @both
    def num_bases(self) -> int:
        """How many bases there are."""
        return len(city_in(self).bases)

    @property
    @both
    def num_hospitals(self) -> int:
        """How many hospitals there are."""
        return len(city_in(self).hospitals)

    @property
    @both
    def num_locations(self) -> int:
        """How many locations there are."""
        return city_in(self).roads.locations

    @property
    @both
    def num_priorities(self) -> int:
        """How many priorities there are."""
        return len(city_in(self).speeds)

    @property
    @both
    def locations_km(self) -> NDArray[np.float64]:
        """The x and y of each location, or no rows in a scenario without coordinates."""
        return read_only(city_in(self).places_km)

    @property
    @both
    def base_locations(self) -> NDArray[Any]:
        """The location of each base."""
        return read_only(city_in(self).bases)

    @property
    @both
    def base_capacities(self) -> NDArray[Any]:
        """How many ambulances each base takes."""
        return read_only(city_in(self).capacities)

    @property
    @both
    def hospital_locations(self) -> NDArray[Any]:
        """The location of each hospital."""
        return read_only(city_in(self).hospitals)

    @property
    @both
    def nearest_hospitals(self) -> NDArray[Any]:
        """The hospital that patients from each location most often go to."""
        return read_only(city_in(self).nearest_hospital)

    @property
    @both
    def transport_minutes(self) -> NDArray[np.float64]:
        """The usual time of a transport, shape (locations, hospitals)."""
        return read_only(city_in(self).to_hospital_minutes)

    @property
    @both
    def pace(self) -> float:
        """The factor on the usual time of a drive that starts now."""
        return kernel.pace(*addresses(self))

    @both
    def drive_minutes(self, origin: int, destination: int, siren: bool = True) -> float:
        """Return the usual time from the location ``origin`` to ``destination``, with ``siren``."""
        origin, destination = checked_location(self, origin), checked_location(self, destination)
        speed = SIREN if siren else NORMAL
        return kernel.drive_minutes(*addresses(self), speed, origin, destination)

    @both
    def from_base_minutes(self, priority: int) -> NDArray[np.float64]:
        """Return turnout plus the usual drive for ``priority``, shape (locations, bases)."""
        city = city_in(self)
        speed = city.speeds[checked_priority(self, priority)]
        return read_only(city.from_base_minutes[speed])

    @both
    def is_outside(self, location: int) -> bool:
        """Return whether ``location`` is out of the region."""
        return kernel.is_outside(*addresses(self), checked_location(self, location))

    @property
    @both
    def threshold_minutes(self) -> NDArray[np.float64]:
        """The longest response that is on time, by priority, with 1e-9 to absorb rounding."""
        return read_only(city_in(self).on_time_minutes)

    @property
    @both
    def priority_weights(self) -> NDArray[np.float64]:
        """The weight of each priority in the cost."""
        return read_only(city_in(self).weights)

    @property
    @both
    def calls_per_hour(self) -> NDArray[np.float64]:
        """The usual rate of calls in this period, by priority. A surge does not show."""
        return read_only(city_in(self).rates_per_hour[self.period])

    @both
    def demand(self, priority: int) -> NDArray[np.float64]:
        """Return each location's share of this period's calls of ``priority``."""
        city = city_in(self)
        row = city.demand_map[self.period, checked_priority(self, priority)]
        return read_only(city.demand_shares[row])

    @property
    @both
    def covered_share(self) -> float:
        """The share of this period's calls that are in reach of a base with an ambulance.

        An ambulance counts at the base that it is at or heading to. A call is in reach if the mean
        dispatch delay, turnout and the usual drive meet its threshold. This goes through every
        location; :class:`Coverage` is far quicker.
        """
        return kernel.covered_share(*addresses(self))
