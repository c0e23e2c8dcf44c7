"""The examples for other trainers, cut short. `make test-trainers` installs what they need."""

import runpy
from pathlib import Path

import pytest
import torch
from sb3_contrib import MaskablePPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ems_gym.adapters.sb3 import make_vec_env
from ems_gym.adapters.sb3_logging import EpisodeMetricsCallback

EXAMPLES = Path(__file__).parents[2] / "examples"


def logged(folder, tag):
    return EventAccumulator(str(folder)).Reload().Scalars(tag)


# TorchRL warns of its own deprecated classes when it is imported.
@pytest.mark.filterwarnings("ignore:Creating .*WeightUpdater:DeprecationWarning")
@pytest.mark.parametrize("name", ["cleanrl", "torchrl", "tianshou"])
def test_it_trains_on_allowed_actions_and_logs_episodes(name, tmp_path):
    train = runpy.run_path(str(EXAMPLES / f"train_{name}.py"))["train"]
    # With `strict`, one masked action raises.
    options = {"scenario": "tiny", "days": 0.5, "strict": True}
    shorter = train(2048, tmp_path / "shorter", **options)
    longer = train(4096, tmp_path / "longer", **options)
    for early, late in zip(shorter.parameters(), longer.parameters(), strict=True):
        assert late.isfinite().all()
        assert not torch.equal(early, late)

    first, both = (logged(tmp_path / run, "episode/late_fraction") for run in ("shorter", "longer"))
    assert 5 < len(first) < len(both)
    assert all(0 <= event.value <= 1 for event in both)
    # The runs are seeded, so their weights differ by the further training alone.
    assert [(e.step, e.value) for e in first] == [(e.step, e.value) for e in both[: len(first)]]


def test_stable_baselines3_writes_the_metrics_beside_its_own(tmp_path):
    env = make_vec_env("ems_gym/Joint-v0", 4, seed=1, scenario="tiny", days=0.5)
    model = MaskablePPO("MlpPolicy", env, n_steps=128, n_epochs=1, tensorboard_log=str(tmp_path))
    model.learn(512, callback=EpisodeMetricsCallback())
    model.logger.close()
    (run,) = tmp_path.iterdir()
    (cost,), (reward,) = logged(run, "episode/cost"), logged(run, "rollout/ep_rew_mean")
    assert cost.step == reward.step == 512
    assert cost.value > 0
    assert cost.value == pytest.approx(-reward.value)
