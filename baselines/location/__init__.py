"""Models that place a fleet on candidate sites. They take plain arrays and solve with HiGHS.

By default the optimum is proved, to about 1e-9 of the objective, or of the coverable demand in a
covering model. With ``time_limit_seconds``, a model returns the best placement so far, though
checking the input and building a greedy start always finish. Solves use one thread, and are
repeatable unless the time limit cuts them short. ``mexclp(..., quick=True)`` stops before its
linear programs pass 2,000 rows, and never branches.

Ambulances that cannot improve the objective are placed one at a time where they take the largest
share of demand, each point being split evenly among the ambulances that serve it. Ties go to the
emptiest site, and then to the lowest index.

Costs must be finite, so use a large number for a point that cannot be reached. For ERTM, keep that
number within about 1e8 times the other costs, or rounding can hide them when ``busy_fraction`` is
tiny.

Points with the same covering sites count as one set. ERTM and p-median make a set of each point's
nearest 1, 2, 3, ... sites, and merge those too. The size limits on sets and coefficients are
checked as the program is built, which for p-median is after its Lagrangian bound. ERTM reaches the
limit on sets before 500 sites and 5,000 points.

Sources and departures
----------------------
The models follow section 5.1 of Nasrollahzadeh et al. (2018). MEXCLP is as in appendix A.1 of van
Buuren et al. (2018), who credit Daskin (1983). The probabilistic MCLP is as in chapter 3 of Yoon
(2019), who credits Daskin (1987) and Erkut et al. (2009).

- Nasrollahzadeh et al. describe DSM, MALP and ERTM in words only, so their definitions are this
  project's.
- ERTM conditions on some ambulance being free. With a busy fraction of 0, it is the p-median
  problem.
- MALP uses one busy fraction everywhere, and always requires at least one ambulance in reach.
- DSM exempts points without demand from ``outer_threshold``. Set covering exempts none.
- MALP and DSM count ambulances that share a site separately.
- Section 3 of Henderson (2009) only mentions the Erlang-loss allocation, which scores a site by its
  call rate times its loss probability. Here the districts are fixed before solving and share one
  mean service time. A site that is left empty loses its whole district, so the model suits fleets
  that are larger than the number of sites.
"""

from ems_gym.baselines.location._covering import malp, mclp
from ems_gym.baselines.location._double_standard import dsm
from ems_gym.baselines.location._erlang import erlang_b
from ems_gym.baselines.location._expected import ertm, mexclp
from ems_gym.baselines.location._loss_allocation import erlang_loss
from ems_gym.baselines.location._median import p_median, probabilistic_mclp
from ems_gym.baselines.location._placement import Placement
from ems_gym.baselines.location._set_covering import set_covering

__all__ = [
    "Placement",
    "dsm",
    "erlang_b",
    "erlang_loss",
    "ertm",
    "malp",
    "mclp",
    "mexclp",
    "p_median",
    "probabilistic_mclp",
    "set_covering",
]
