"""Write environments.md from the code: python docs/write_environments.py"""

import inspect
import re
from pathlib import Path

import gymnasium as gym

from ems_gym._kernel.declared import FEATURES, OPTIONAL_FEATURES
from ems_gym.envs import AmbulanceEnv, CitiesEnv
from ems_gym.features import ActionRows, BaseRows, CandidateRows, Situation

PAGE = """\
<!-- Written by docs/write_environments.py. -->
# Environments

Each step is one decision: the simulator runs until the agent has a choice again. The reward is
minus the cost that arose meanwhile. [The model](model.md) gives the rules and costs, and
[the toolchain page](toolchain.md) covers seeds, masks, vector environments and rendering.

{ids}

Sizes are those of the default scenario. Dispatch, Redeploy, Reallocate and Relocate are
Benchmarks 1 to 4 of Nasrollahzadeh et al. (2018), and Joint is their full model. The ids with a
known optimum have [their own page](tiered.md); the rest of this one is about the others. An id's
dynamics and spaces never change: new ones get a new `-vN`.

## Arguments of `gym.make`

{arguments}

`reset` takes the options `"episode"`, to start that episode of the seed, and `"calls"`, a table
of calls to replay.

## Actions

The space is `Discrete`, with a block for each decision of the environment; the mask allows only
the pending one's. `env.unwrapped.action_slices` gives the blocks, and `.decision` the pending one.

| Decision | Action within its block |
|---|---|
| `dispatch` | an ambulance; the last action holds the call |
| `redeploy` | a base for the freed ambulance |
| `reallocate` | an ambulance for the emptied base; the last action moves nobody |
| `move` | ambulance * bases + base; the last action ends the moves |
| `backup` | a second vehicle for the call; the last action sends none |

Any policy drives an environment: `env.step(policy.act(env))`.

### Compact actions

The block of `move` grows as ambulances times bases. With `compact_actions=True`, every block starts
at 0, so that there are no more actions than bases, or than ambulances plus one. A move then
takes two steps:

| Decision | Action |
|---|---|
| `move` | the ambulance to move; the number of ambulances in the city ends the moves |
| `move-base` | its base; this step is left out if the ambulance may go to only one |

The first step takes no time and costs nothing, so both forms offer the same choices with the same
results. Between the steps, `view.picked_ambulance` names the ambulance, and the default observation
gains `ambulance_picked`, which marks it. A masked base gives the decision to the default policy.
A `Policy` always answers in the ordinary form, which `policy.act(env)` turns into the steps.

## Observations

By default a flat `float32` vector from 0 to 1, whose parts `env.unwrapped.observation_slices`
names. Unless stated, a time t is seen as t / (t + threshold), with the call's threshold or else the
first priority's: below one half is in time. Nothing in it depends on the future.

{features}

These follow only where moves are exposed, or the scenario has the [condition](operations.md):

{optional}

## Rows

The `features` argument [chooses other observations](observations.md), among them rows. These are
the columns of `base_rows`. In `action_rows`, a redeploy action has the first twelve.

{base_columns}

A dispatch, reallocate or backup action has these:

{send_columns}

A move has these:

{move_columns}

`ambulance_rows` has a column that marks each of the eight stages, and one that marks a freed
ambulance. The other `ambulance_` features above follow in their order, `ambulance_movable` always
among them. `AmbulanceRows(scenario).columns` names them all.

`candidate_rows` has a row for each compact action, with the twelve columns above and these four. In
the first step of a move, an ambulance's row is that of its most promising move.

{candidate_columns}

## The situation

The feature `situation` has the same values in every city. Unlike `call_rate`, which is relative to
the city's own peak, `calls_per_ambulance` and `offered_load` show the absolute load.

{situation_columns}

## Info

Every step has `action_mask`, `elapsed_minutes` and `action_masked`. The last one also has the
episode's [metrics](runner.md#metrics), and those of its
[reward terms](observations.md#reward-terms).
"""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def describe(env_id):
    env = gym.make(env_id).unwrapped
    sizes = env.observation_space.shape[0], env.action_space.n
    if isinstance(env, AmbulanceEnv):
        default = inspect.signature(type(env)).parameters["relocation_cost"].default
        cost = gym.spec(env_id).kwargs.get("relocation_cost", default)
        decides = ", ".join(env.action_slices) + (f"; {cost} per relocation" if cost else "")
        city = "generated cities" if isinstance(env, CitiesEnv) else f"`{env.scenario.name}`"
        return f"`{env_id}`", decides, city, *sizes
    return f"`{env_id}`", "which tiers to send", "a Markov model with a known optimum", *sizes


def arguments():
    section = inspect.getdoc(AmbulanceEnv).split("----------\n")[1].split("\n\nAttributes")[0]
    defaults = inspect.signature(AmbulanceEnv).parameters
    for names, text in re.findall(r"^(\w[\w, ]*)\n((?:    .*\n?)+)", section, re.M):
        if (name := names.partition(",")[0]) != "action_set":
            meaning = " ".join(text.replace("``", "`").replace(":meth:", "").split())
            yield f"`{names.replace(', ', '`, `')}`", f"`{defaults[name].default!r}`", meaning


def columns(meanings):
    return table(["Column", "Meaning"], [(f"`{name}`", text) for name, text in meanings.items()])


def page():
    ids = [name for name in gym.registry if name.startswith("ems_gym/")]
    optional = [
        (f"`{name}`", condition, *rest)
        for condition, features in OPTIONAL_FEATURES.items()
        for name, *rest in features
    ]
    return PAGE.format(
        ids=table(["Id", "Decides", "Runs on", "Observation", "Actions"], map(describe, ids)),
        arguments=table(["Argument", "Default", "Meaning"], arguments()),
        features=table(["Feature", "Length", "Meaning"], [(f"`{n}`", *r) for n, *r in FEATURES]),
        optional=table(["Feature", "With", "Length", "Meaning"], optional),
        base_columns=columns(BaseRows.columns),
        send_columns=columns(ActionRows.columns["dispatch"]),
        move_columns=columns(ActionRows.columns["move"]),
        candidate_columns=columns(dict(list(CandidateRows.columns["move"].items())[-4:])),
        situation_columns=columns(Situation.columns),
    )


if __name__ == "__main__":
    Path(__file__).with_name("environments.md").write_text(page(), encoding="utf-8")
