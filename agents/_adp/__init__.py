"""Approximate dynamic programming, as in Nasrollahzadeh et al. (2018) and Henderson (2009).

All actions of a decision share their micro-simulations, and ties go to the default action. All
iterates are validated on the same calls, and the best is scored again on a fresh seed.

Samples from one episode overlap, so the standard errors count only the episodes as independent (the
cluster-robust estimate of Liang and Zeger, 1986). They ignore the limit at 0 and the choice of the
best iterate. Functions that move together have large errors even when their sum is well known.

All three agents make these approximations.

- Micro-simulations that end in the same events are valued once, at their mean time.
- For a call that was assigned earlier, the time that it spent waiting is left out, unless the
  scenario is staged.
- Coverage goes by the first priority's threshold and speed, less turnout and the mean dispatch
  delay.
- Above 256 locations, those with the same nearest and covering bases are merged into regions.
- In a tiered fleet, calls get the default vehicles.

These complete or correct the formulas of Nasrollahzadeh et al.

- The paper gives neither the number of micro-simulations nor the factor on arrival rates. The
  settings ``micro_simulations`` and ``queue_scale`` hold ours.
- ``response-time`` sums each region's rate times its M/G/c wait and the drive within it. The
  paper's factor (1 + cv) / 2 on that wait is here (1 + cv^2) / 2. Utilization is cut off at 0.95,
  so that the wait is finite.
- An uncovered region's response is there a minimum over no ambulances. Here it is over all
  available ones, and is 60 minutes if there are none.
- The paper's fifth and sixth functions subtract a status, and the sixth multiplies by an
  inequality. Here they use the call's time of receipt, and its delay past the threshold.
- The paper samples the 100 most visited states. No state recurs here, so with ``window_hours=null``
  the states are drawn 37 minutes apart.
"""
