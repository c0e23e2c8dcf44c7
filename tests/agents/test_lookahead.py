"""Look-ahead copies have the right future, and no agent's decision depends on the real one."""

import numpy as np
import pytest

from ems_gym import load_scenario, make_policy
from ems_gym._kernel.lookahead import redraw
from ems_gym._kernel.state import BUSY, NOBODY
from ems_gym._simulation import Simulation
from ems_gym.agents._adp.policy import AdpPolicy
from ems_gym.agents._adp.settings import Amended, Nasrollahzadeh
from ems_gym.agents._search.policy import SearchPolicy, Settings
from ems_gym.agents._search.weights import Space
from ems_gym.benchmarks import evaluate, replay, sample_calls
from ems_gym.lookahead import Lookahead, Outlook, imagine
from tests.agents.states import OPTIONS, Recorder, ask, city_with
from tests.support.futures import another_future

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")


def hidden(state):
    """Return some sums over the hidden future."""
    fleet, delayed, slot = state.ambulances, [], state.delayed
    while slot != NOBODY:
        delayed.append(state.slots[slot]["ready_minute"] - state.now)
        slot = state.slots[slot]["next"]
    busy = (fleet["status"] == BUSY) & np.isfinite(state.due_minute)
    left, elapsed = state.due_minute[busy] - state.now, state.now - fleet["since_minute"][busy]
    return [
        left.sum(),
        (left**2).sum(),
        left @ elapsed,
        (fleet["hospital"][busy] + 1).sum(),
        fleet["phase"][busy].sum(),
        len(delayed),
        sum(delayed),
        min(state.next_call_minute - state.now, 120),
    ]


@pytest.mark.parametrize("option", OPTIONS)
def test_redrawn_futures_are_distributed_as_the_real_ones(option):
    city = city_with(option)
    recorder = Recorder(city, "dispatch")
    days = 2500 / 24 / city.calls_per_hour
    evaluate(city, recorder, 1, days)
    run = Simulation(recorder, days=days).run
    differences = []
    for state in recorder.states[::2]:
        real = hidden(state)
        assert redraw(run.address, state.address, 1, 0)
        differences.append(np.round(np.subtract(hidden(state), real), 6))
    differences = np.array(differences)
    errors = differences.std(axis=0) / np.sqrt(len(differences))
    assert errors[0] > 0
    assert (np.abs(differences.mean(axis=0)) <= 4 * errors).all()


@pytest.mark.parametrize("option", OPTIONS)
def test_the_hidden_future_changes_no_decision(option):
    city, rng = city_with(option), np.random.default_rng(0)
    calls, recorder = sample_calls(city, 1), Recorder(city)
    log = replay(city, recorder, calls)
    rollout = make_policy("rollout", city, base="random", action_set="joint", samples=4)
    space = Space(city, True, True, 1)
    search = SearchPolicy(city, Settings(), space.weights(np.zeros(space.size)))
    adp = AdpPolicy(city, Amended(), [0.1, 0.1, 1, 1, 3, 0.2, 1, 1, 1, 0.01, 5], city.home_bases)
    published = AdpPolicy(city, Nasrollahzadeh(), [0.1, 0.1, 1, 1, 3, 0.2, 5], city.home_bases)

    # Response times show any change in a future.
    lookahead = Lookahead(rollout.base, objective="response-time")

    def seen_by_agents(recorder, index):
        view, state = recorder.views[index], recorder.states[index]
        action = rollout.decide(view)
        costs = lookahead.costs(view, [action], minutes=60, futures=5)
        return (
            action,
            costs.round(6).tolist(),
            [ask(one, state) for one in (search, adp, published)],
        )

    early = [index for index, state in enumerate(recorder.states) if state.now < 1200]
    changed = 0
    for index in rng.choice(early, 8, replace=False):
        state, other = recorder.states[index], Recorder(city)
        replay(city, other, another_future(city, calls, log, state.now, rng), seed=1)
        assert other.states[index].now == state.now
        assert seen_by_agents(other, index) == seen_by_agents(recorder, index)
        changed += not np.array_equal(other.states[index].due_minute, state.due_minute)
    assert changed


def test_expected_and_drawn_times_until_freed_are_right_on_average():
    city = load_scenario("mecklenburg-like")
    recorder, outlook = Recorder(city, "dispatch"), Outlook(city)
    evaluate(city, recorder, 1, 14)
    guesses, drawn, truths = np.transpose(
        [
            (
                outlook.expected_freeing(view.ambulance(index))[0],
                imagine(view, 0).free_minute(index) - view.minute,
                state.due_minute[index] - state.now,
            )
            for view, state in zip(recorder.views[::3], recorder.states[::3], strict=True)
            for index in np.flatnonzero(state.ambulances["status"] == BUSY)
        ]
    )
    assert drawn.std() == pytest.approx(truths.std(), rel=0.05)
    # Were the real times read, they would explain more than the expected ones do.
    assert abs(np.corrcoef(drawn - guesses, truths - guesses)[0, 1]) < 0.1
    for some in (guesses < 15, (guesses >= 15) & (guesses < 45), guesses >= 45):
        assert guesses[some].mean() == pytest.approx(truths[some].mean(), abs=1)
        assert drawn[some].mean() == pytest.approx(truths[some].mean(), abs=1.5)
