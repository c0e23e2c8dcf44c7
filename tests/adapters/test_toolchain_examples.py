"""The examples run as they are, with their training cut short."""

import ast
import gc
import runpy
from pathlib import Path

import pytest

from ems_gym.benchmarks import evaluate

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("name", "library", "algorithm"),
    [
        ("train_ppo", "stable_baselines3", "PPO"),
        ("train_dqn", "stable_baselines3", "DQN"),
        ("train_maskable_ppo", "sb3_contrib", "MaskablePPO"),
    ],
)
def test_five_lines_train(name, library, algorithm, monkeypatch, tmp_path):
    kind = getattr(pytest.importorskip(library), algorithm)
    learn, before = kind.learn, []

    def briefly(model, steps):
        before.extend(weights.clone() for weights in model.policy.parameters())
        return learn(model, 300)

    monkeypatch.setattr(kind, "learn", briefly)
    monkeypatch.chdir(tmp_path)
    path = EXAMPLES / f"{name}.py"
    after = next(runpy.run_path(str(path))["model"].policy.parameters())
    assert after.isfinite().all()
    assert not after.equal(before[0])
    assert len(ast.parse(path.read_text()).body[1:]) == 5


# Minari asks for an author and the like, and leaves its scratch folders to the garbage collector.
@pytest.mark.filterwarnings("ignore:Implicitly cleaning up:ResourceWarning")
@pytest.mark.filterwarnings("ignore:`.*` is set to None")
@pytest.mark.slow
def test_the_minari_data_set_holds_the_runners_episodes(monkeypatch, tmp_path):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    runpy.run_path(str(EXAMPLES / "record_minari.py"))
    gc.collect()
    dataset = minari.load_dataset("ems_gym/redeploy/dmexclp-v0")
    env = dataset.recover_environment()
    assert dataset.total_episodes == 3
    for seed, recorded in enumerate(dataset.iterate_episodes()):
        cost = evaluate("mecklenburg-like", "dmexclp", episodes=1, days=1, seed=seed)["cost"][0]
        assert recorded.rewards.sum() == -cost
        assert recorded.infos["action_mask"][range(len(recorded)), recorded.actions].all()
        assert (env.reset(seed=seed)[0] == recorded.observations[0]).all()
        assert (env.step(recorded.actions[0])[0] == recorded.observations[1]).all()
