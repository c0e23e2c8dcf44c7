"""The public look-ahead and recordings, against closed forms and the runner."""

import pickle

import numpy as np
import pytest

from ems_gym import InputError, Policy, Scenario, compiled, load_scenario, make_policy, scratch
from ems_gym._simulation import recording
from ems_gym.benchmarks import evaluate, sample_calls
from ems_gym.episodes import Probe, check_calls, list_calls, record
from ems_gym.lookahead import Lookahead, Outlook, imagine, tabulate
from ems_gym.policies import decisions_in
from tests.agents.states import Recorder, city_with

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")

# A call is in time only from its own base, and takes no time. Three in four are at the second.
TWO_TOWNS = Scenario.from_arrays(
    travel_minutes=1e-6 * (1 - np.eye(2)),
    threshold_minutes=1e-7,
    demand=[1, 3],
    bases=[0, 1],
    home_bases=[0],
    calls_per_hour=2,
    scene_minutes=1e-6,
    returning="instant",
)


def views_of(city, action_set, days=1):
    recorder = Recorder(city, action_set)
    evaluate(city, recorder, 1, days)
    return recorder.views


class Counting(Probe):
    width = 3

    def __init__(self, decisions=None, fail_at=-1):
        self.decisions, self.fail_at, self.count = decisions, fail_at, scratch(1)

    @compiled
    def measure(self, view, row):
        self.count[0] += 1
        row[0], row[1], row[2] = self.count[0], view.num_available, view.decision == "dispatch"
        if view.num_decisions == self.fail_at:
            row[3] = 0


def test_the_costs_of_actions_are_those_of_the_closed_form():
    # The action settles the first call of the hour, and the static policy goes home after it.
    view = views_of(TWO_TOWNS, "joint")[1]
    actions = [view.redeploy_action(0), view.redeploy_action(1)]
    lookahead = Lookahead(Policy(TWO_TOWNS), relocation_cost=0.125)
    costs = lookahead.costs(view, actions, minutes=60, futures=20_000)
    assert costs.mean(axis=0) == pytest.approx([1.5, 1.625 - 0.5 * (1 - np.exp(-2))], abs=0.04)
    assert set(costs[:, 1] - costs[:, 0]) == {-0.875, 0.125, 1.125}  # so they meet the same calls
    some = pickle.loads(pickle.dumps(lookahead)).costs(
        view, actions, minutes=60, futures=range(5, 9)
    )
    assert np.array_equal(some, costs[5:9])
    other = Lookahead(Policy(TWO_TOWNS), seed=1).costs(view, actions, minutes=60, futures=50)
    assert not np.array_equal(other[:, 0], costs[:50, 0])


def test_the_policy_acts_with_its_own_home_bases_as_they_were():
    view, policy = views_of(TWO_TOWNS, "joint")[1], Policy(TWO_TOWNS, [1])
    lookahead = Lookahead(policy)
    policy.home_bases = [0]
    assert lookahead.action(view) == view.redeploy_action(1) != view.default_action
    costs = lookahead.costs(view, [view.redeploy_action(1)], minutes=60, futures=5000)
    assert costs.mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("option", ["plain", "bays", "shifts", "tiers"])
def test_a_recorded_future_costs_what_the_policys_action_does(option):
    city = load_scenario("hanover-like") if option == "tiers" else city_with(option)
    lookahead = Lookahead(make_policy("dmexclp", city), objective="response-time")
    for view in views_of(city, "joint")[::7]:
        run = lookahead.record(view, Counting(), minutes=300, future=3)
        costs = lookahead.costs(view, [lookahead.action(view)], minutes=300, futures=range(3, 4))
        assert run.total_cost == costs.item()
        assert (run.minutes[0], run.costs[0], run.rows[0, 1]) == (
            view.minute,
            0,
            view.num_available,
        )
        assert run.last_view.decision is None
        assert run.last_view.minute >= view.minute + 300


@pytest.mark.parametrize("name", ["random", "dmexclp"])
def test_measuring_an_episode_changes_nothing(name):
    city = city_with("delays")
    policy, probe = make_policy(name, city), Counting(("dispatch", "redeploy"))
    run = record(policy, probe, minutes=20 * 1440, seed=4, episode=1)
    expected = evaluate(city, policy, 2, 20, seed=4).iloc[1]
    assert run.metrics == pytest.approx({key: expected[key] for key in run.metrics}, nan_ok=True)
    assert run.total_cost == expected["cost"] >= run.costs[-1] > run.costs[0] == 0
    assert len(run.rows) > 256
    assert run.rows[:, 0].tolist() == [*range(1, len(run.rows) + 1)]
    assert set(run.rows[:, 2]) == {0, 1}


def test_a_probe_sees_the_views_that_a_policy_sees():
    city = city_with("random redirects")
    recorder = Recorder(city)
    run = record(recorder, Counting(), minutes=1440)
    assert run.minutes.tolist() == [view.minute for view in recorder.views]
    assert run.rows[:, 1].tolist() == [view.num_available for view in recorder.views]


def test_a_table_holds_what_a_policy_answers():
    city = load_scenario("markov-town")
    posts = np.random.default_rng(0).integers(-1, len(city.bases), (30, city.num_ambulances))
    drives = city.travel.table(city.bases, np.nonzero(city.demand_shares)[1], siren=True)
    minutes = np.where(posts[:, :, None] < 0, np.inf, drives[posts])
    closest = np.where(posts.max(axis=1, keepdims=True) < 0, -1, minutes.argmin(axis=1))
    assert np.array_equal(tabulate(Policy(city), "dispatch", posts), closest)
    homes = np.where(posts < 0, city.home_bases, -1)
    policy = make_policy("dmexclp", city)
    assert np.array_equal(tabulate(policy, "redeploy", posts, action_set="static"), homes)
    assert not np.array_equal(tabulate(policy, "redeploy", posts), homes)


def test_listed_calls_are_the_runners_and_pass_the_check():
    calls = list_calls("tiny", days=2, seed=3, episode=1)
    assert calls["minute"].tolist() == sample_calls("tiny", 2, 3, 1)["minute"].tolist()
    checked = check_calls(sample_calls("tiny", 2, 3, 1)[::-1], "tiny")
    assert checked.dtype.names == calls.dtype.names
    assert checked[["minute", "location"]].tolist() == calls[["minute", "location"]].tolist()
    assert decisions_in("relocate") == {"redeploy", "reallocate"}


def test_bad_input_is_refused(monkeypatch):
    tiny, view = (
        Policy("tiny"),
        next(v for v in views_of("tiny", "joint") if v.decision == "redeploy"),
    )
    lookahead, action, over = (
        Lookahead(tiny),
        view.default_action,
        record(tiny, minutes=9).last_view,
    )
    freed = view.ambulance(view.freed_ambulance)
    housed = Policy(load_scenario("tiny").replace(base_capacities=[1, 1, 1]))
    for error, message, call in [
        (InputError, "must be a Policy", lambda: Lookahead("dmexclp")),
        (InputError, "must be a View", lambda: lookahead.action(None)),
        (InputError, "was made for", lambda: Lookahead(Policy(TWO_TOWNS)).action(view)),
        (InputError, "episode is over", lambda: lookahead.action(over)),
        (InputError, "does not allow", lambda: lookahead.costs(view, [0], minutes=9, futures=1)),
        (InputError, "unknown action", lambda: lookahead.costs(view, [99], minutes=9, futures=1)),
        (InputError, "minutes", lambda: lookahead.costs(view, [action], minutes=0, futures=1)),
        (InputError, "too many", lambda: lookahead.costs(view, [action], minutes=9, futures=2**40)),
        (
            InputError,
            "consecutive",
            lambda: lookahead.costs(view, [], minutes=9, futures=range(0, 4, 2)),
        ),
        (InputError, "is compiled", lambda: record(tiny, Probe(), minutes=9)),
        (InputError, "unknown decision", lambda: record(tiny, Counting(("send",)), minutes=9)),
        (IndexError, "index 3", lambda: record(tiny, Counting(("dispatch",), 1), minutes=999)),
        (InputError, "unknown base", lambda: tabulate(tiny, "redeploy", [[-1, 3]])),
        (InputError, "a column per", lambda: tabulate(tiny, "redeploy", [[-1]])),
        (InputError, "capacity", lambda: tabulate(housed, "dispatch", [[1, 1]])),
        (InputError, "shifts", lambda: tabulate(Policy(city_with("shifts")), "redeploy", [[0]])),
        (ValueError, "free already", lambda: Outlook("tiny").expected_freeing(freed)),
        (ValueError, "not responding", lambda: Outlook("tiny").minutes_to_scene(freed)),
        (IndexError, "no location", lambda: Outlook("tiny").expected_freeing_from_scene(view, 999)),
        (ValueError, "has no call", lambda: imagine(view, 0).free_minute(freed.number)),
        (IndexError, "no ambulance", lambda: imagine(view, 0).free_minute(-1)),
    ]:
        with pytest.raises(error, match=message):
            call()
    monkeypatch.setattr(recording, "MAX_RECORDED_NUMBERS", 2000)
    with pytest.raises(InputError, match="too many numbers to record"):
        record(tiny, Counting(("redeploy",)), minutes=1e5)
