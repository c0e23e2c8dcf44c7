"""Queues that keep ambulances in reserve for urgent calls: chapter 2 of Yoon (2019).

A call that cannot be served is lost or, in a queued system, waits. A call is *covered* if it is
served at once and reached in time. Of a scenario's operating conditions, the models use only
``travel_variation``. They treat an ambulance that is returning ``"en-route"`` as if it were at its
base.

Plans
-----
``plan_cutoff`` alternates between two models. An integer program, (2.19) to (2.30), chooses sites
and lists for the most weighted coverage. It keeps every ambulance's load within a tolerance of the
mean, and the first-choice districts of high priority contiguous. The approximate hypercube then
updates the mean service time. It also sets the tolerance, first to the range of the busy
probabilities and then to their standard deviation. The rounds end when that is at most
``imbalance`` or stops falling, or after 20 of them.

The method ``"staged"`` is a heuristic. It finds sites by greedy choice and swaps, and then lists by
column generation. The method ``"joint"`` solves the whole program, starting from the staged
solution.

The program gives all ambulances one busy probability, which overstates how much their loads differ.
A tight ``imbalance`` therefore costs coverage and time in a large fleet. The dissertation uses 0.02
for 5 ambulances and 0.15 for 16.

The policy
----------
Without a ``plan``, the policy ``cutoff-queue`` plans with ``imbalance=0.15``, or without balancing
if the locations times the square of the fleet exceed 250,000. Without a ``reserve``, it first plans
with none, tries each reserve on those lists, and plans again for the best. On ``hanover-like`` that
keeps the home bases and no reserve, and so scores as ``static`` does.

The simulator holds a call that is cut off for at most ``max_hold_minutes``, and never loses it.
With a reserve, it therefore matches the queued model when that limit is long, and not the loss
model.

Departures from the dissertation
--------------------------------
- (2.2) and (2.3) lack a factor i!, which is restored as in (A.4). The first case of (2.7) has
  ξ^i/i! in place of ξ^s/s!.
- (2.12) sums over the calls for which the ambulance is the k-th choice, rather than over all
  ambulances. (2.13) is the mean service time of the calls served, and is not multiplied by their
  share.
- The iterations start from each point's least service time, rather than from the mean over all
  stations in (2.14).
- Step 3 puts normalised dispatch probabilities into (2.12), which differ from the unnormalised ones
  by about 0.001.
- (2.11) leaves out queued calls, and (2.29) shares their work equally. Here they go to the first
  free choice, as if one fewer than their priority's limit were busy at random.
- (2.18) scales busy probabilities up, which can pass 1. In that case the free probabilities are
  scaled down instead.
- The hypercube stops at a change of 1e-9 rather than 0.01, with damping and Newton steps.
- (2.25) binds every closer neighbour. Here at least one closer neighbour shares the first choice.
  Points with no closer neighbour are free, so a district with several can be in pieces.
- Of lists with equal coverage, the one with the quicker response wins.
- The first round already uses the cutoff queue's probabilities, where step 0 takes the ambulances
  to be independent.
- The second round is constrained only if the first misses ``imbalance``. Otherwise a later
  tolerance starts from the standard deviation.
- Bases are repeated if the fleet outnumbers them. Contiguity can then leave some copies without a
  district.
- The policy ``preference-lists`` orders ambulances rather than stations.
"""

from ems_gym.baselines.queueing._approximate import approximate_hypercube
from ems_gym.baselines.queueing._exact import exact_hypercube
from ems_gym.baselines.queueing._hypercube import Hypercube
from ems_gym.baselines.queueing._plan import CutoffPlan, choose_reserve, plan_cutoff
from ems_gym.baselines.queueing._steady_state import cutoff_queue
from ems_gym.baselines.queueing._system import SpatialQueue

__all__ = [
    "CutoffPlan",
    "Hypercube",
    "SpatialQueue",
    "approximate_hypercube",
    "choose_reserve",
    "cutoff_queue",
    "exact_hypercube",
    "plan_cutoff",
]
