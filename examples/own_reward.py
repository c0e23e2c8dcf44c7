"""A reward term of your own, with its metrics, in a native vector environment."""

import gymnasium as gym

import ems_gym


class LongWaitsAndDriving(ems_gym.RewardTerm):
    """Charges each minute of a response past 20, and each minute of a relocation."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.long_waits = ems_gym.scratch(1, int)

    @ems_gym.compiled  # without this line, the same code runs in Python
    def call_reward(self, call):
        self.long_waits[0] += call.response_minutes > 20
        return -0.1 * max(call.response_minutes - 20, 0)

    @ems_gym.compiled
    def move_reward(self, move):
        return -0.002 * move.drive_minutes * move.is_relocation

    def metrics(self):
        return {"long_waits": self.long_waits[0]}


if __name__ == "__main__":
    terms = [LongWaitsAndDriving, "district_equity", "crew_workload"]
    envs = gym.make_vec("ems_gym/Redeploy-v0", 4, days=2, reward_terms=terms)
    policy, info = ems_gym.Policy(envs.unwrapped.scenario), envs.reset(seed=0)[1]
    while "cost" not in info:
        info = envs.step(policy.act(envs))[4]
    for name in ("long_waits", "worst_district_late_fraction", "most_spell_jobs"):
        print(name, info[name][info[f"_{name}"]])
