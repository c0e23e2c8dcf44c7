"""How the agents' own code is compiled. It trusts tables that were checked when they were made."""

from ems_gym.policies import compiled

unchecked = compiled(checked=False)
inlined = compiled(checked=False, inline=True)
