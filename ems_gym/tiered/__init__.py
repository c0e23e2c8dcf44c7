"""Markov models of tiered services, whose best possible score is known, and their environments.

``Tiered-v0`` runs a ``TieredModel``, which has one phase of service. By default it has 15 classes
of calls and 12 vehicles of each tier. ``MultiResponse-v0`` and ``NonTransport-v0`` run models with
three priorities and two phases, the response and then the transport. Their fleets are 6 ALS and 6
BLS, and 3 ALS and 9 BLS. Their ``signal`` is that of priority 2, and ``coverage_advanced_both`` and
``coverage_basic_both`` hold the coverage when both tiers are sent.

With ``spatial=True``, each class is split by location and coverage depends on the location, though
the state still does not say which vehicles are free. The first two models then have 3 vehicles of
each tier. The vehicles are placed by the probabilistic MCLP or, with two phases, by MCLP2. Those
programs are solved once per process. That takes up to 2 seconds on ``hanover-like``, but half a
minute or more on ``melbourne-like``, so build such a model once and pass it on.

The environments
----------------
Every policy meets the same calls on the same seed. The optimum counts nothing beyond the horizon.
The only action that a step masks is BLS alone for priority 1, for which ALS stands in. The last
info holds ``calls``, ``total_reward``, ``reward_per_call``, ``lost_fraction``, and each action's
share of the calls, such as ``als_fraction``. A vector environment steps on one thread. The
observation has these features, each scaled from 0 to 1:

- ``time`` is the share of the horizon that has passed, and ``call_rate`` is the rate over its peak.
- ``free`` counts the free ALS and BLS vehicles.
- ``queued`` counts the calls that wait for each tier, with ``overflow="queue"``.
- ``phases`` holds the counts of ``model.state_names``, in a model with two phases.
- ``call_class`` and ``signal`` are the call's class or priority, and its signal.
- ``location`` is the number of the call's location, in a spatial model.
- ``coverage`` is this call's coverage under each action if its patient is advanced, and then if
  basic.

Where the defaults come from
----------------------------
The fleets, ``utilization`` and these values are those of Yoon (2019):

- The utility is 1 if an advanced patient gets ALS, and otherwise 0.5.
- The service rates are 1 an hour or, with two phases, 3.32 for the response and 1.43 for the
  transport.
- The signals of the three priorities are 1, 0.174 and 0, and those of classes 2 and 12 are 0.4479
  and 0.0955.
- The thresholds allow drives of 4 and 6 miles in ``hanover-like``.

Demand by place and time is the scenario's. So are the priorities if it has three, and otherwise
they have the shares of ``hanover-like``. These are assumed:

- The other signals lie on a curve through those of classes 2 and 12, with a mean of 0.174. The 13
  classes of priority 2 are equally common.
- The three thresholds of MCLP2 are the advanced one twice, and then the basic one.
- Drives in spatial coverage are lognormal, with the scenario's ``travel_variation`` or else 0.3.

Departures from the dissertation
--------------------------------
- The number of epochs is the horizon times the uniformization rate, rounded up. That gives 864 and
  1,101 for the default models, where the dissertation has 828 and 1,024.
- Call rates are constant within each period rather than piecewise linear, and an epoch has the rate
  of its midpoint.
- Fifteen classes in 270 cells make 4,050, not the dissertation's 4,320. The model that the study
  times has sixteen.
- Each queue holds ``max_queue`` calls. The dissertation gives no coverage for a queued call, so
  ``queued_coverage`` has an assumed default. A tier may have a queue while the other has ambulances
  free, which appendix B.4 takes to be impossible.
- MCLP2 follows the text, since the formula swaps two thresholds. A point at exactly a threshold is
  covered. Where MCLP2 gives less than one tier alone would, sending both has that tier's coverage.
- The spatial reward (4.2) is multiplied by the utilities, which the printed formula leaves out.
- The optima of the MCLP need not be concave in the size of the fleet, so ``check_structure`` tests
  that premise for each model.
"""

from ems_gym.tiered._coverage import mclp2_coverage, mclp_coverage, spatial_coverage
from ems_gym.tiered._model import Model
from ems_gym.tiered._one_phase import TieredModel
from ems_gym.tiered._single import TieredEnv
from ems_gym.tiered._two_phase import MultiResponseModel, NonTransportModel
from ems_gym.tiered._vector import TieredVectorEnv

__all__ = [
    "Model",
    "MultiResponseModel",
    "NonTransportModel",
    "TieredEnv",
    "TieredModel",
    "TieredVectorEnv",
    "mclp2_coverage",
    "mclp_coverage",
    "spatial_coverage",
]
