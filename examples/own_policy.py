"""DMEXCLP as a policy of your own: in plain Python, and the same logic compiled."""

import ems_gym
from ems_gym.benchmarks import evaluate


class MyDmexclp(ems_gym.Policy):
    action_set = "redeploy"

    def __init__(self, scenario):
        super().__init__(scenario)
        self.coverage = ems_gym.Coverage(scenario)

    def decide(self, view):
        freed = view.ambulance(view.freed_ambulance)
        return view.redeploy_action(freed.best_base(self.coverage.gains(view)))


class MyCompiledDmexclp(MyDmexclp):
    decide = ems_gym.compiled(MyDmexclp.decide)  # or write @ems_gym.compiled above a def


if __name__ == "__main__":
    city = ems_gym.load_scenario("mecklenburg-like")
    for policy in (ems_gym.Policy(city), MyDmexclp(city), MyCompiledDmexclp(city)):
        late = evaluate(city, policy, episodes=5)["late_fraction"].mean()
        print(f"{policy.name:20}{late:.1%} late")
