"""Agents that Stable-Baselines3 trains. Only training needs torch: the policies are compiled.

``ppo`` works as follows.

- Its network is an ``EntityPolicy``, which scores each action's row of ``action_rows`` together
  with the time, the queue, the place and the available share of the fleet. Each action adds a bias
  of its own. The critic also sees the ``fleet_summary``.
- A first round fits the network to the teacher's decisions, and then flattens its scores so that
  PPO explores.
- A step of t minutes has the discount exp(-t / discount_minutes), which applies to its reward as
  well as to the next value. The advantage's trace decays by a further exp(-t / trace_minutes).
- A reward depends mostly on where and when calls come. So the copies run in groups that meet the
  same calls, and the mean advantage of the others at that time is subtracted from each copy's. A
  copy's action cannot affect the others, so this adds no bias. In redeployment on
  ``mecklenburg-like``, it removes most of the advantages' variance.

These hold for ``ppo-mlp`` and ``dqn`` too.

- Rewards are scaled by the static policy's cost per call.
- If the agent does not dispatch, and the priorities share one threshold, speed and demand pattern,
  their weights add little but noise, so training makes them equal. Validation uses the true
  weights.
- Training uses one thread. The result is the last round's network, and validation only draws the
  curve.
- The saved policy takes the allowed action with the best score. It agrees with the torch network,
  except that rounding may order two nearly equal scores differently.
"""

from ems_gym.agents._sb3.trainers import DqnTrainer, MlpPpoTrainer, PpoTrainer

TRAINERS = {"ppo": PpoTrainer, "ppo-mlp": MlpPpoTrainer, "dqn": DqnTrainer}
