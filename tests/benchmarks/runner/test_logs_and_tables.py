"""The paired tables, the terms, the two forms of a bound, the logs, and ``replay``."""

import json
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from ems_gym import InputError, Priority, load_scenario
from ems_gym._cli import main
from ems_gym.benchmarks import (
    Agent,
    Comparison,
    compare,
    cover_bound,
    evaluate,
    p_median_bound,
    replay,
    sample_calls,
)
from tests.support.cities import TRAVEL_KINDS, random_city

EXAMPLES = Path(__file__).parents[3] / "examples"
SHORT = {"episodes": 4, "days": 3}


def first_allowed(observation, mask):
    return mask.argmax()


@pytest.fixture(scope="module")
def on_road(tmp_path_factory):
    """A comparison on a city whose ambulances answer from the road, and its page."""
    out = tmp_path_factory.mktemp("on-road")
    assert load_scenario("tiny").returning == "en-route"
    result = compare("tiny", ["random", "static", "dmexclp"], out=out, **SHORT)
    return result, (out / "report.html").read_text("utf-8")


def test_differences_have_the_intervals_of_a_paired_t_test(on_road):
    result, page = on_road
    static, other = (evaluate("tiny", name, **SHORT) for name in ("static", "random"))
    for metric, factor, decimals in (("late_fraction", 100, 2), ("cost", 1, 1)):
        low, high = stats.ttest_rel(other[metric], static[metric]).confidence_interval()
        mean, half = (low + high) / 2, (high - low) / 2
        found = result.summary["policies"]["random"]["differences"]["static"][metric]
        assert found == pytest.approx({"mean": mean, "half_width": half})
        cell = f"{factor * mean:+.{decimals}f} ± {factor * half:.{decimals}f}"
        assert cell in str(result).partition("Paired differences from static")[2]
        assert cell in page


def test_the_terms_are_explained_with_the_scenarios_own_figures(on_road):
    for text in (" ".join(str(on_road[0]).split()), on_road[1]):
        assert "A call is late if that takes more than 6 minutes." in text
        assert "Cost is the sum over an episode of 1 for each late call." in text
        assert "The cover bound is a floor under the expected share of late calls." in text
        assert "The p-median bound is a floor under the expected mean response." in text
    city = load_scenario("tiny").replace(priorities=[Priority("a", 1, 8, 3), Priority("b", 1, 20)])
    other = compare(city, ["static"], objective="response-time", bound_sites=None, **SHORT)
    text = " ".join(str(other).split())
    assert "(8 minutes for a, 20 minutes for b)" in text
    assert "response in minutes, times its priority's weight (3 for a, 1 for b)" in text
    assert "bound" not in text


def test_the_proved_bound_comes_first_with_the_bases_only_one_beside_it(on_road):
    result, page = on_road
    for name, label, function, factor, decimals in (
        ("cover", "cover", cover_bound, 100, 1),
        ("p_median", "p-median", p_median_bound, 1, 2),
    ):
        proved, at_bases = (function("tiny", sites=sites, **SHORT) for sites in ("all", "bases"))
        assert (result.proved_bounds[name], result.bounds[name]) == (proved, at_bases)
        assert (proved.proved, at_bases.proved) == (True, False)
        rows = [
            f"{label} bound (proved) {factor * proved.mean:.{decimals}f} ± ",
            f"bases-only {label} bound (indicative) {factor * at_bases.mean:.{decimals}f} ± ",
        ]
        text = " ".join(str(result).split())
        assert text.index(rows[0]) < text.index(rows[1])
        assert f"{label} bound (proved)" in page
        assert f"bases-only {label} bound (indicative)" in page
        for found in result.summary["policies"].values():
            gap = found["proved_gaps"][name]
            metric = found["metrics"][result.summary["bounds"][name]["metric"]]["mean"]
            assert gap["mean"] == pytest.approx(metric - proved.mean)
            assert gap["proved"]
            assert gap["mean"] > 0
            assert not found["gaps"][name]["proved"]


@pytest.mark.parametrize(
    ("changes", "sites", "status"),
    [
        ({"returning": "instant"}, "bases", "proved"),
        ({}, "all", "proved"),
        ({"overflow": "lose"}, "bases", "indicative"),
    ],
)
def test_a_bound_stands_alone_where_a_second_would_add_nothing(changes, sites, status):
    city = load_scenario("tiny").replace(**changes)
    result = compare(city, ["static"], bound_sites=sites, **SHORT)
    assert f"\ncover bound ({status})" in str(result)
    assert "bases-only" not in str(result)
    assert bool(result.proved_bounds) == (status == "proved")


def test_the_logs_add_up_to_the_metrics_and_go_with_their_results(tmp_path):
    (tmp_path / "logged.py").write_text("def act(observation, mask): return mask.argmax()")
    names = ["dmexclp", "random@move-up", f"{tmp_path / 'logged.py'}:act@relocate"]
    words = ["bench", "tiny", "--policies", ",".join(names), "--bounds", "none", "--out", tmp_path]
    done = CliRunner().invoke(main, [*words, "--episodes", "2", "--log-calls", "--log-moves"])
    assert done.exit_code == 0, done.output
    episodes, calls, moves = (
        pd.read_csv(tmp_path / f"{name}.csv").set_index(["policy", "episode"])
        for name in ("episodes", "calls", "moves")
    )
    of_calls, of_moves = (log.groupby(["policy", "episode"], sort=False) for log in (calls, moves))
    assert of_calls.size().tolist() == episodes["calls"].tolist()
    assert np.allclose(of_calls["late"].mean(), episodes["late_fraction"])
    assert np.allclose(of_calls["response_minutes"].mean(), episodes["mean_response_minutes"])
    assert of_moves["relocation"].sum().tolist() == episodes["relocations"].tolist()
    moved = of_moves["decision"].agg(lambda kinds: (kinds != "redeploy").sum())
    assert moved.tolist() == episodes["moves"].tolist()
    assert moved.iloc[2:].min() > 0
    assert of_moves.size().min() > 256  # the room that the log starts with
    unlogged = evaluate("tiny", names[1], 2)
    assert episodes.loc[names[1], "cost"].tolist() == unlogged["cost"].tolist()

    assert CliRunner().invoke(main, [*words, "--episodes", "1", "--days", "1"]).exit_code == 0
    assert not {"calls.csv", "moves.csv"} & {path.name for path in tmp_path.iterdir()}
    assert json.loads((tmp_path / "summary.json").read_text())["settings"]["days"] == 1


def test_a_logged_move_starts_where_its_call_ended_and_takes_the_drive(tmp_path):
    city = random_city(3, "asymmetric", "unavailable", calls_per_hour=0.5)
    logs = {"log_calls": True, "log_moves": True}
    compare(city, ["random"], episodes=1, days=5, bound_sites=None, out=tmp_path, **logs)
    calls, moves = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("calls", "moves"))
    both = moves.merge(
        calls, left_on=["ambulance", "minute"], right_on=["ambulance", "free_minute"]
    )
    assert len(both) == len(moves) > 30
    ends = np.where(both["hospital"] < 0, both["location"], city.hospitals[both["hospital"]])
    assert both["from_location"].tolist() == ends.tolist()
    drives = city.travel.minutes(ends, city.bases[both["to_base"]], siren=False)
    assert np.allclose(both["due_minute"] - both["free_minute"], drives)


@pytest.mark.parametrize("travel", TRAVEL_KINDS)
def test_a_move_that_starts_on_the_road_names_a_location(travel, tmp_path, monkeypatch):
    monkeypatch.setattr(Comparison, "_files", lambda self: {})
    city = random_city(3, travel, calls_per_hour=1)
    compare(city, ["random@move-up"], bound_sites=None, out=tmp_path, log_moves=True, **SHORT)
    moves = pd.read_csv(tmp_path / "moves.csv")
    assert moves["from_location"].between(0, city.num_locations - 1).all()
    due = moves.groupby(["episode", "ambulance"])["due_minute"].shift()
    assert ((moves["decision"] == "move") & (moves["minute"] < due)).any()


def test_logs_need_a_folder_and_have_a_limit(tmp_path):
    with pytest.raises(InputError, match="log_moves needs a folder"):
        compare("tiny", ["static"], log_moves=True)
    with pytest.raises(InputError, match="calls to log"):
        compare("tiny", ["static"], episodes=100_000, out=tmp_path, log_calls=True)


class Predictor:
    def predict(self, observation, deterministic):
        return 2, None


@pytest.mark.parametrize(
    "policy",
    [
        "random@relocate",
        first_allowed,
        numba.njit(first_allowed),
        Agent(first_allowed, "dispatch", default_policy="dmexclp"),
        Predictor(),
        lambda scenario: first_allowed,
        f"{EXAMPLES / 'own_agents.py'}:greedy",
    ],
    ids=["suffix", "function", "compiled", "agent", "predict", "factory", "file"],
)
def test_replay_takes_whatever_evaluate_takes(policy):
    calls = sample_calls("tiny", days=3, seed=4, episode=1)
    shuffled = calls.sample(frac=1, random_state=0)
    log = replay("tiny", policy, shuffled, seed=4, episode=1)
    scored = evaluate("tiny", policy, 2, 3, 4).loc[1]
    assert log["minute"].equals(shuffled["minute"])
    assert log["late"].mean() == scored["late_fraction"]
    assert log["response_minutes"].mean() == pytest.approx(scored["mean_response_minutes"])
