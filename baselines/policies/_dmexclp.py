"""Dynamic MEXCLP, as in appendix A.1 of van Buuren et al. (2018)."""

from ems_gym.baselines._baseline import Baseline
from ems_gym.policies import compiled
from ems_gym.scenarios import ScenarioLike
from ems_gym.view import Coverage, View


class Dmexclp(Baseline):
    """Sends each freed ambulance to the base with the largest marginal expected coverage.

    Parameters
    ----------
    busy_fraction
        The chance that an ambulance is busy. By default the offered load per ambulance.
    """

    action_set = "redeploy"
    _options = ("busy_fraction",)

    def __init__(self, scenario: ScenarioLike, busy_fraction: float | None = None) -> None:
        super().__init__(scenario)
        self._coverage = Coverage(self.scenario, busy_fraction)
        self.busy_fraction = self._coverage.busy_fraction

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Return the first of the bases with the largest gain."""
        if view.decision != "redeploy":
            return view.default_action
        freed = view.ambulance(view.freed_ambulance)
        return view.redeploy_action(freed.best_base(self._coverage.gains(view)))
