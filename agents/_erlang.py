"""Erlang's loss formula, for the agents' compiled code."""

from ems_gym.agents._compiling import inlined


@inlined
def erlang_b(servers: int, load: float) -> float:
    """Return the chance that all of so many servers are busy."""
    chance = 1.0
    for server in range(1, servers + 1):
        chance = load * chance / (server + load * chance)
    return chance
