"""Regret from Python and from the command line, and the studies of chapters 3 and 4."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ems_gym import InputError
from ems_gym._cli import main
from ems_gym.agents.exact import evaluate_finite_horizon, make_agent, solve_finite_horizon
from ems_gym.benchmarks._reproduce import Settings, run_study
from ems_gym.benchmarks.regret import compare_regret, regret
from ems_gym.tiered import TieredEnv, TieredModel
from tests.tiered.dissertation import small_model

SMALL = ["--scenario", "tiny", "--als", "2", "--bls", "2", "--days", "0.25"]


def command(*arguments):
    return CliRunner().invoke(main, ["regret", *map(str, arguments)], catch_exceptions=False)


def test_regret_is_the_optimum_less_the_value():
    model = small_model("multi")
    best, value = solve_finite_horizon(model), evaluate_finite_horizon(model, "static").value
    for env in (
        model,
        TieredEnv(model=model),
        gym.make_vec("ems_gym/MultiResponse-v0", model=model),
    ):
        score = regret(env, "static")
        assert (score.optimum, score.half_width) == (best.value, 0)
        assert score.regret == pytest.approx(best.value - value)
        assert score.relative_regret == pytest.approx(1 - value / best.value)
    assert regret(model, lambda seen: best(seen)).regret == 0
    table = compare_regret(model).set_index("agent")
    assert list(table.index) == ["optimal", "single-response", "static", "myopic", "random"]
    assert table.loc["static", "value"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("kind", "agent"), [("queue", "random"), ("multi", lambda seen: [0.2, 0.4, 0.4])]
)
def test_episodes_estimate_the_exact_regret(kind, agent):
    model = small_model(kind)
    exact, sampled = regret(model, agent), regret(model, agent, episodes=1000)
    assert abs(sampled.regret - exact.regret) < 2 * sampled.half_width < 0.25 * exact.regret
    assert regret(model, agent, episodes=5, seed=1) == regret(model, agent, episodes=5, seed=1)
    assert regret(model, solve_finite_horizon(model), episodes=5).regret < 1e-9


def test_wrapped_observations_need_episodes():
    model = small_model("loss")
    env, rule = (
        gym.wrappers.RescaleObservation(TieredEnv(model=model), -1, 1),
        make_agent(model, "myopic"),
    )
    with pytest.raises(InputError, match="number of episodes"):
        regret(env, rule)
    wrapped = regret(env, lambda seen: rule(np.clip((seen + 1) / 2, 0, 1)), episodes=50)
    assert wrapped == regret(model, rule, episodes=50)
    with pytest.raises(InputError, match="ends episodes early"):
        regret(gym.wrappers.TimeLimit(env, 1), lambda seen: 0, episodes=20)


def test_a_recurrent_agent_keeps_its_state_through_each_episode():
    starts = []

    class Alternating:
        def predict(self, observation, state=None):
            starts.append(state is None)
            return np.full(observation.shape[:-1], (state or 0) % 2), (state or 0) + 1

    model = small_model("loss", days=1)
    assert regret(model, Alternating(), episodes=3).regret > 0
    assert sum(starts) == 3 < len(starts)
    with pytest.raises(InputError, match="recurrent"):
        regret(model, Alternating())


def test_the_command_scores_names_tables_functions_and_saved_models(tmp_path):
    from sb3_contrib import MaskablePPO

    model = TieredModel.from_scenario("tiny", als=2, bls=2, days=0.25)
    learner = MaskablePPO("MlpPolicy", TieredEnv(model=model), seed=0)
    learner.save(tmp_path / "ppo.zip")
    np.save(tmp_path / "table.npy", np.zeros((3, 3, 15), int))
    (tmp_path / "mine.py").write_text("def act(observation):\n    return 0\n")
    files = [tmp_path / name for name in ("table.npy", "mine.py:act", "ppo.zip")]
    agents = ",".join(["case-1", *map(str, files)])
    result = command("ems_gym/Tiered-v0", *SMALL, "--agents", agents, "--out", tmp_path / "out.csv")
    expected = [regret(model, agent).regret for agent in ("case-1", [0] * 15, [0] * 15, learner)]
    assert pd.read_csv(tmp_path / "out.csv")["regret"].tolist() == pytest.approx(expected)
    assert f"{expected[0]:.4f}" in result.output
    assert "half_width" in command("NonTransport", *SMALL, "--episodes", 3).output


@pytest.mark.parametrize(("algorithm", "policy"), [("TRPO", "Mlp"), ("RecurrentPPO", "MlpLstm")])
def test_the_command_tells_an_archives_algorithm(algorithm, policy, tmp_path):
    import sb3_contrib

    model = TieredModel.from_scenario("tiny", als=2, bls=2, days=0.25)
    learner = getattr(sb3_contrib, algorithm)(f"{policy}Policy", TieredEnv(model=model), seed=0)
    learner.save(path := tmp_path / "model.zip")
    result = command(*SMALL, "--agents", path, "--episodes", 2)
    assert f"{regret(model, learner, episodes=2).value:.4f}" in result.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["Redeploy"], "choose from Tiered, MultiResponse, NonTransport"),
        (["MultiResponse", "--als", 60, "--bls", 60], "too many states"),
        (["MultiResponse", *SMALL, "--overflow", "queue"], "unknown field 'overflow'"),
        ([*SMALL, "--agents", "static"], "case-1"),
        ([*SMALL, "--episodes", 0], "episodes must be at least 1"),
        ([*SMALL, "--agents", "absent.npy"], "absent.npy: No such file"),
        ([*SMALL, "--agents", "absent.py:act"], "no file absent.py"),
        ([*SMALL, "--agents", "text.py:act"], "cannot be loaded: NameError"),
        ([*SMALL, "--agents", "math:act"], "no attribute 'act'"),
        ([*SMALL, "--agents", "text.npy"], "numpy.save"),
        ([*SMALL, "--agents", "text.zip"], "Stable-Baselines3"),
    ],
)
def test_the_command_explains_bad_input(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("text.npy", "text.py", "text.zip"):
        (tmp_path / name).write_text("neither")
    result = command(*arguments)
    assert result.exit_code == 1
    assert message in result.output


def test_regret_needs_a_known_optimum():
    with pytest.raises(InputError, match="not a CartPoleEnv"):
        regret(gym.make("CartPole-v1"), "random")


@pytest.mark.parametrize(("study", "compared"), [("yoon-tiered", 2), ("yoon-multi-response", 5)])
@pytest.mark.slow
def test_no_benchmark_of_a_study_beats_the_optimum(study, compared):
    sections = list(run_study(study, Settings(quick=True)))
    tables = [section.table for section in sections if "optimal" in section.table]
    assert len(tables) == compared
    for table in tables:
        others = table.filter(regex="case|static|single").max(axis=1)
        assert (table["optimal"] >= others - 1e-12).all()
    assert all(section.title in str(section) for section in sections)
