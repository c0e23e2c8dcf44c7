"""A coverage model of the near future, whose weights are searched for by simulation.

The policy forecasts coverage at three look-aheads, and takes the action that leaves the best
forecast.

- At each look-ahead, an ambulance is present at its base with a chance that falls with the trip
  still ahead of it, and with the odds that a call has taken it by then. Where it can be dispatched
  from the road, it also counts at a base along the way.
- Demand is exposed with the chance that no ambulance that reaches it is present. A busy ambulance
  lowers that chance near where it will be freed, and more so if that is expected soon.
- A base is worth the exposed demand that it reaches, with diminishing returns, plus a term of its
  own, less a cost for the drive. A move must gain more than a threshold.
- Dispatch weighs lateness and minutes of response against the cover that is used up. A call is held
  only for an ambulance that is unavailable on its way to a base. A tiered fleet sends the closest
  vehicle.
- The main weights vary with the call rate, and with the number of ambulances that have no call.

CMA-ES searches 20 to 60 such weights, and two more for each base. The candidates of a generation
meet the same calls, and a control variate takes out the noise from where those calls fell. The
result is the mean of the last fifth of the generations.

Redeployment cannot abandon a call, so the shipped policies that only redeploy have
``minute_cost=0``. The joint one for ``mecklenburg-like`` has 0.013.
"""
