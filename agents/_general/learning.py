"""How the networks learn.

The agent meets the same calls several times, and draws between close actions. How the cost of the
next hours compares with that of the other runs then shows, very noisily, which action was better.
Each round regresses that on the drawn action's score less the mean score (Robinson, 1988), and
moves the weights by one step of an extended Kalman filter that forgets.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._general import network as net
from ems_gym.agents._general.exploring import DISPATCH, Draws, Exploring
from ems_gym.agents._general.tasks import GeneratedTask, Task, made

SIZE = net.SHAPE[1] * net.UNITS
_RUNS = 6
_DRAWS_PER_CALL = 5  # more are not made
# By kind of draw: about how much of a lead is saved, since later decisions make up for some.
_SAVED_SHARES = np.array([0.85, 0.65, 0.65, 0.85], np.float32)
_LEAST_MEMORY, _MEMORY_SHARE = 8, 0.35  # evidence lasts so many rounds, and that share of all
_DEVIATIONS = 0.03, 0.08, 0.015  # of a round's change without evidence: linear, hidden, output
_FULL_SPAN, _LAST_SPAN = 0.3, 1.3  # of later costs that count, in calls per ambulance
_BINS_PER_SPAN = 40
_LEAST_VARIANCE = 0.02  # added to that of savings, so that no quiet task outweighs the rest
_SAMPLED_DRAWS = 700
_CHUNK = 2048


class Evidence(NamedTuple):
    """What a task shows about one network. The regressors are the slopes of a draw's effect."""

    slopes: NDArray[np.float32]  # the sum of the regressors times the unexplained savings
    sample: NDArray[np.float32]  # rows of regressors, whose products add up to about those of all
    saved: NDArray[np.float64]  # the sums of lead times saving, and of lead squared


def evidence_from(
    given: Task | GeneratedTask, parameters: dict[str, Any], minute_cost: float
) -> list[Evidence]:
    """Simulate a task with draws, and return what it shows about each network."""
    task = made(given)
    task = task._replace(calls=task.calls / _RUNS)
    agent, luck, scenario = task.policy(parameters), task.luck(minute_cost), task.scenario
    bin_minutes = 60 * scenario.num_ambulances / scenario.calls_per_hour / _BINS_PER_SPAN
    costs, found = np.zeros((_RUNS, int(task.minutes / bin_minutes) + 1)), []
    for number, own in enumerate(costs):
        policy = Exploring(agent, number / _RUNS, int(_DRAWS_PER_CALL * task.calls) + 1)
        run, draws = task.run(policy, luck), policy.diary.draws()
        steps = np.diff(run.costs, append=run.total_cost) / task.mean_weight + run.rows[:, 0]
        bins = np.minimum(run.minutes / bin_minutes, len(own) - 1).astype(np.int64)
        own += np.bincount(bins, steps, len(own))
        # The cost of a draw's own relocation is charged with the call before it.
        found.append(
            (draws, np.append(0, bins)[np.searchsorted(run.minutes, draws.minutes + 1e-4)])
        )
    costs = (costs - costs.mean(axis=0)) * _RUNS / (_RUNS - 1)
    savings = [_savings(own, *run) for own, run in zip(costs, found, strict=True)]
    runs = [(draws, saved) for (draws, _), saved in zip(found, savings, strict=True)]
    return [
        _evidence(runs, matrix, bool(kind)) for kind, matrix in enumerate(parameters["network"])
    ]


def _savings(costs: NDArray[np.float64], draws: Draws, bins: NDArray[np.int64]) -> Any:
    """Return what was saved after each draw, less what the time before it predicts."""
    spans = np.arange(int(_LAST_SPAN * _BINS_PER_SPAN)) / _BINS_PER_SPAN
    counts = np.interp(spans, [_FULL_SPAN, _LAST_SPAN], [1, 0])
    saved = -np.convolve(costs, counts[::-1])[len(counts) - 1 + bins]
    totals = np.append(0, costs.cumsum())
    known = [totals[bins] - totals[np.maximum(bins - back, 0)] for back in (3, 10)]
    table = np.column_stack([*known, draws.scales, draws.situations[:, 0], np.ones(len(bins))])
    fit = np.linalg.lstsq(table.T @ table, saved @ table, rcond=None)[0]
    return (saved - table @ fit).astype(np.float32)


def _evidence(runs: list[tuple[Draws, Any]], matrix: Any, dispatches: bool) -> Evidence:
    own = [np.flatnonzero((draws.kinds == DISPATCH) == dispatches) for draws, _ in runs]
    stride, matrix = sum(map(len, own)) // _SAMPLED_DRAWS + 1, matrix.astype(np.float32)
    squares, count = (sum(each) for each in zip(*((s @ s, len(s)) for _, s in runs), strict=True))
    precision = 1 / (squares / max(count, 1) + _LEAST_VARIANCE)
    slopes, sample, saved = np.zeros(SIZE, np.float32), [], np.zeros(2)
    for (draws, savings), rows in zip(runs, own, strict=True):
        effects = draws.surprises * _SAVED_SHARES[draws.kinds]
        leads = (draws.surprises * draws.leads)[rows]
        saved += precision * np.array([leads @ savings[rows], leads @ leads])
        errors = np.float32(precision) * effects * (savings - effects * draws.leads)
        for start in range(0, len(rows), _CHUNK):
            slopes += summed_slopes(matrix, *_parts(draws, rows[start : start + _CHUNK], errors))
        sample.append(slopes_of(matrix, *_parts(draws, rows[::stride], effects)))
    return Evidence(slopes, np.float32(np.sqrt(stride * precision)) * np.vstack(sample), saved)


def _parts(draws: Draws, rows: Any, weights: Any) -> tuple[Any, Any, Any]:
    return draws.inputs[rows], draws.situations[rows], draws.factors[rows] * weights[rows, None]


def _units(matrix: Any, inputs: Any, situations: Any, factors: Any) -> tuple[Any, Any]:
    """Return the slopes of a sum of outputs in the hidden units' sums, and in their weights."""
    sums = (inputs.reshape(-1, net.INPUTS) @ matrix[net.HIDDEN]).reshape(inputs.shape)
    sums += (situations @ matrix[net.BIASES])[:, None]
    signs = np.sign(sums)
    signs *= factors[:, :, None]
    return signs, np.einsum("nau,nau->nu", signs, sums)


def slopes_of(matrix: Any, inputs: Any, situations: Any, factors: Any) -> NDArray[np.float32]:
    """Return how each weight changes each row's sum of outputs times their factors."""
    signs, outputs = _units(matrix, inputs, situations, factors)
    units, linear = signs * matrix[net.OUTPUT], np.einsum("na,nai->ni", factors, inputs)
    by_situation = (situations[:, :, None] * part[:, None] for part in (units.sum(axis=1), linear))
    parts = inputs.transpose(0, 2, 1) @ units, *by_situation, outputs[:, None]
    return np.concatenate(parts, axis=1).reshape(len(inputs), SIZE)


def summed_slopes(matrix: Any, inputs: Any, situations: Any, factors: Any) -> NDArray[np.float32]:
    """Return the sum of the rows of :func:`slopes_of`, without the work of making them."""
    signs, outputs = _units(matrix, inputs, situations, factors)
    hidden = inputs.reshape(-1, net.INPUTS).T @ signs.reshape(-1, net.UNITS)
    biases = situations.T @ np.einsum("nau->nu", signs)
    linear = situations.T @ np.einsum("na,nai->ni", factors, inputs)
    by_unit = matrix[net.OUTPUT]
    return np.vstack([hidden * by_unit, biases * by_unit, linear, outputs.sum(axis=0)]).ravel()


def improved(
    networks: NDArray[np.float64],
    precisions: NDArray[np.float32],
    found: list[list[Evidence]],
    rounds: int,
    boldness: float,
) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """Return the next weights and their precisions, given each task's evidence.

    So many ``rounds`` came before. The ``boldness`` is a factor on how far weights may move.
    """
    from scipy.linalg import solve

    deviations = np.full(net.SHAPE[1:], _DEVIATIONS[1])
    deviations[net.LINEAR], deviations[net.OUTPUT] = _DEVIATIONS[::2]
    networks, precisions = (
        networks.copy(),
        precisions * np.float32(1 - 1 / (_LEAST_MEMORY + _MEMORY_SHARE * rounds)),
    )
    for kind, evidence in enumerate(zip(*found, strict=True)):
        sample = np.vstack([each.sample for each in evidence])
        if len(sample):
            # The first sample is too small to trust for a full step.
            precisions[kind] += (sample.T @ sample) * (1 if precisions[kind].any() else 3)
            damped = precisions[kind] + np.diag((boldness * deviations.ravel()) ** -2)
            slopes = np.sum([each.slopes for each in evidence], axis=0)
            networks[kind] += solve(damped, slopes, assume_a="pos").reshape(deviations.shape)
    return networks, precisions
