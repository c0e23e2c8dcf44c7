"""Scenario-based ambulance location for two types of vehicle (SALT): chapter 5 of Yoon (2019).

What the dissertation calls a scenario, the calls of one shift, is here a *series*.

The objective
-------------
A covered call earns ``high_weight`` or ``low_weight``, and a call to which nobody is sent costs
``lost_penalty``. The objective is the mean total per series. The dissertation gives no values for
these, for ``utility`` or for ``non_transport_speed``, so the defaults are assumptions.

- In the variant ``"base"``, a high-priority call is covered by ALS in time, or by BLS in time with
  ALS from anywhere. Any vehicle in time covers a low-priority call.
- In ``"stochastic"``, a call earns the leading vehicle's chance of being in time, times
  ``utility``, which is that of ALS if ALS follows. The chances come from the scenario's
  ``travel_variation`` and dispatch delay. The other variants use mean times.
- In ``"non-transport"``, a high-priority call is covered by an ALS vehicle in time with BLS from
  anywhere, and a low-priority call by BLS in time. A call without BLS is lost.

Every vehicle that is sent is busy for turnout, drive, scene, transport and handover, and for the
drive home if the scenario has ``returning="unavailable"``. ``non_transport_speed`` changes only
what is in time. Calls do not wait, and other operating conditions are ignored. A call of the
warm-up that is unfinished when the shift starts arrives at that moment, with the time that it has
left.

The search
----------
``"benders"`` starts with a root phase on the linear master, of at most 40% of the time. It then
rounds and improves that solution, and branches with one pool of cuts. A relaxed bound also holds
for the integer problem, and ``score`` gives the integer objective.

The time limit counts processor time, except within a direct solve, where it is wall time. The first
deployment is always evaluated. Solves use one thread, and are repeatable unless the limit cuts in.

Departures from the dissertation
--------------------------------
- In place of the coverage and loss variables of (5.4) to (5.9), each call picks one response: a
  vehicle alone, or a leader with a supporter. The relaxation is tighter, since half of each of two
  vehicles no longer serves a whole call.
- A flow of vehicles through the series replaces the equivalent list of overlapping calls in (5.3).
- (5.6) is for all calls, and (5.15) and (5.16) swap the priorities. All three follow the text
  instead.
- The whole fleet is placed, within ``base_capacities``.
- The search also cuts at some fractional nodes.
- A warm-up call has max(drive, T - t1 - t2 - t3) + t4 left in the dissertation. Here its scene time
  left is t1 + t2 + t3 - T, with t2 from the nearest base, and transport that is already done is
  taken off.
- Algorithm 1 uses variances as deviations, and new batches for the gap. Here it uses their square
  roots, and the upper bound's batches with an independent candidate.
- MCLPP2 leaves the types to the solver, and is only for the base model. ``mclpp2`` says what is
  done here.
- Algorithm 2 is only for the base model. In the others, it sends the closest of each type when that
  earns more than one vehicle does.
"""

from ems_gym.baselines.salt._intervals import Interval, SampleAverage, sample_average_intervals
from ems_gym.baselines.salt._mclpp2 import mclpp2
from ems_gym.baselines.salt._model import Deployment, SaltModel
from ems_gym.baselines.salt._score import score
from ems_gym.baselines.salt._series import CallSeries, draw_series
from ems_gym.baselines.salt._solve import solve

__all__ = [
    "CallSeries",
    "Deployment",
    "Interval",
    "SaltModel",
    "SampleAverage",
    "draw_series",
    "mclpp2",
    "sample_average_intervals",
    "score",
    "solve",
]
