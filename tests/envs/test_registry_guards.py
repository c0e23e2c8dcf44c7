"""Uses that would crash an environment, or quietly do nothing, are refused."""

import sys
import threading

import numpy as np
import pytest

from ems_gym import load_scenario
from ems_gym.envs import AmbulanceEnv
from tests.envs.registry import every_id, flooded_city, make, make_vec, same


def both_forms(env_id):
    return make(env_id).unwrapped, make_vec(env_id, 2).unwrapped


@every_id
def test_a_call_in_the_middle_of_another_is_refused_and_changes_nothing(env_id):
    for env, twin in zip(both_forms(env_id), both_forms(env_id), strict=True):
        action, refused = env.reset(seed=0)[1]["action_mask"].argmax(axis=-1), []

        def intrude(frame, event, function, env=env, action=action, refused=refused):
            if event == "c_call" and function.__name__ == "copy" and not refused:
                for call in (lambda: env.step(action), env.reset, env.render):
                    with pytest.raises(RuntimeError, match="already in a call"):
                        call()
                    refused.append(call)

        sys.setprofile(intrude)
        try:
            stepped = env.step(action)
        finally:
            sys.setprofile(None)
        twin.reset(seed=0)
        assert len(refused) == 3
        assert same(stepped, twin.step(action))


@pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")
def test_two_threads_on_one_vector_environment_take_whole_steps_or_none():
    envs, twin = (make_vec("ems_gym/Joint-v0", 64, scenario=flooded_city(), days=9) for _ in "ab")
    actions, steps, errors = np.zeros(64, int), [], set()

    def work():
        for _ in range(200):
            try:
                steps.append(envs.step(actions))
            except RuntimeError as error:
                errors.add(str(error))

    for one in (envs, twin):
        one.reset(seed=0)
    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert all("already in a call" in error for error in errors)
    for _ in steps:
        twin.step(actions)
    assert same(envs.step(actions), twin.step(actions))


@every_id
def test_a_setting_cannot_be_assigned(env_id):
    for env in both_forms(env_id):
        names = ["objective", "action_set"] if hasattr(env, "action_set") else ["model"]
        for name in ["scenario", "days", "strict", *names]:
            with pytest.raises(AttributeError, match=f"make a new environment with {name}="):
                setattr(env, name, load_scenario("tiny"))


def test_the_render_mode_can_be_assigned():
    env = AmbulanceEnv("tiny")
    env.reset(seed=0)
    env.render_mode = "ansi"
    assert "tiny" in env.render()


def test_a_subclass_can_keep_its_own_arguments():
    class Mine(AmbulanceEnv):
        def __init__(self, days):
            self.days, self.render_mode = days, None
            super().__init__("tiny", days=days)

    assert Mine(3).days == 3
