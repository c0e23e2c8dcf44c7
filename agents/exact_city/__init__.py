"""Exact optima of cities with exponential service times (Henderson, 2009, section 2.4).

Which scenarios can be solved
-----------------------------
A scenario must meet these conditions, as every twin does whose fleet can keep up. Any other is
refused, with the reason.

- It has ``returning="instant"``, an exponential ``scene_minutes``, no transport, and a constant
  dispatch delay.
- Its demand does not change with time. Any priorities, weights and base capacities are allowed.
- Calls are lost, or they queue and the fleet can keep up.
- The longest turnout and drive is at most 0.001 of the mean time on scene. With a queue, the same
  limit holds for the fleet size times the longest threshold, less the dispatch delay.
- It has no operations, tiers or replayed days. Dispatch decisions need ``max_hold_minutes=0``.

The two solvers
---------------
The *counting* solver keeps only the number of idle ambulances at each base. With N ambulances on B
bases it has C(N + B, B) states, or fewer with capacities. If all stay at their homes, it has the
product over the homes of 1 plus their ambulances. For each set of occupied bases, its tables of
calls hold about B entries, and one more for each group of tied bases. With dispatch decisions
alone, its limit on states times bases also counts the bases that are in time for each kind of call.

The *naming* solver tells the ambulances apart, and so has (B + 1)^N states, or 2^N if all stay at
their homes. Its entries are the states times N times (K + 2B), where K counts the pairs of priority
and location with demand. It serves ``policy_value``, small cities with ties, and the action set
``"reallocate"``, in which each ambulance goes back to its own home.

Of equally close ambulances, the simulator sends the one with the lowest number, which counts do not
reveal. A city with such *ties* goes to the naming solver if it is small enough. Otherwise the
counting solver works out the best and the worst way for all ties to go, and its error covers both.
That is needed only for ``"redeploy"``, and for ``"static"`` unless the ambulances of each home are
numbered together. The runner adds such an error to the interval of a regret. A twin has no ties.

The work is shared among all cores, and the result does not depend on their number. Ties, and
priorities of unequal weight, each about double the time. Memory stays under 1 GB for 16 ambulances
on 11 bases. From 250,000 states up, the solver shows its progress and saves its result.

The model and its error
-----------------------
Calls arrive at a rate λ, and each busy ambulance is freed at a rate μ. A call that finds all N busy
is late. The queue needs no states, since no decision has a choice while a call waits, and a spell
with all busy lasts 1 / (Nμ - λ) on average.

Both solvers improve a relative value for each state. A state's *drift* is its rate of cost plus the
rate at which these values change from it. Whatever the values are, a policy's long-run cost is its
mean drift, which gives limits on the optimum at every step. The naming solver puts the cost between
the least and the largest drift, and stops when they agree to 1e-10. The counting solver has tighter
limits, and also stops when they agree to 1e-5 after a few seconds' work. After about a minute's
work it stops anyway, and reports the wider error. Work is counted in steps, so the result does not
depend on the machine.

The reported error per call is half the distance between the limits, plus two terms for the ways in
which the simulator differs from the chain:

- An ambulance cannot be freed during its drive, which takes up to δ. That changes the drift by at
  most μ times the largest jump D of the values, for at most λδ ambulances on average. The term is
  μδD.
- A queued call can be on time if an ambulance is freed within its threshold θ. The term is Nμθ
  times the mean weight.

No policy beats the optimum by more than that, even one that remembers the past. The error leaves
out that the simulator draws exponential times from a table, whose quantiles are off by about 1e-5
of the mean on average. The solvers use the table's mean.

Policies
--------
``policy_value`` asks a policy each decision four times, with the clock, elapsed times, past bases
and scenes drawn afresh, and refuses it if its answers differ. That can miss a dependence that
rarely shows.

In the original city, ``twin-optimal`` counts an ambulance at the base that it is heading to. It
takes the default action in a state that the twin lacks, and in place of an action that is not
allowed. It refuses the action set ``"reallocate"``.
"""

import functools

from ems_gym.agents.exact_city._policy import Optimal, TwinOptimal
from ems_gym.agents.exact_city._values import (
    CityValue,
    known_optimum,
    markov_twin,
    optimal_value,
    policy_value,
)
from ems_gym.policies import register_policy

register_policy("optimal", Optimal, "The exact optimum of redeployment, in a Markov city.")
register_policy(
    "optimal-dispatch",
    functools.partial(Optimal, action_set="dispatch"),
    "The exact optimum of dispatch, in a Markov city.",
)
register_policy(
    "optimal-joint",
    functools.partial(Optimal, action_set="joint"),
    "The exact optimum of dispatch, redeployment and reallocation, in a Markov city.",
)
register_policy("twin-optimal", TwinOptimal, "The optimal redeployment of the city's Markov twin.")

__all__ = ["CityValue", "known_optimum", "markov_twin", "optimal_value", "policy_value"]
