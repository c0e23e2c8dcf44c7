"""A feature of your own, beside the default ones, in a native vector environment."""

import gymnasium as gym

import ems_gym


class NextArrival(ems_gym.Feature):
    """How soon each base has an ambulance: 0 for now, 1 for not within the horizon."""

    shape = ("bases",)
    low, high = 0, 1
    horizon_minutes = 30.0

    @ems_gym.compiled  # without this line, the same code runs in Python
    def observe(self, view, out):
        out.fill(1)
        for number in range(view.num_ambulances):
            ambulance = view.ambulance(number)
            if ambulance.stage in ("idle", "moving"):
                wait = (ambulance.arrival_minute - view.minute) / self.horizon_minutes
                out[ambulance.base] = min(out[ambulance.base], wait)


if __name__ == "__main__":
    envs = gym.make_vec("ems_gym/Redeploy-v0", 4, features=["default", NextArrival])
    observations, _ = envs.reset(seed=0)
    print(observations[:, envs.unwrapped.observation_slices["NextArrival"]].round(2))
