"""Print the processor seconds to a proved optimum in synthetic cities. A script, not a test.

On one shared AMD EPYC core, most solves take under a second. With 87 sites, 1,413 points and 97
ambulances, MEXCLP takes 3 seconds, and ERTM takes 3 to 12 as the busy fraction rises from 0.4 to
0.7. MALP with six ambulances within 6 minutes still has a gap of 0.8% there after 20 seconds.
"""

import time

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ems_gym.baselines import location


def city(sites, points):
    """Return minutes and demand on a 30 km square, half of everything in four clusters."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(6, 24, (4, 2))

    def scatter(n):
        rural, anywhere = rng.random((n, 1)) < 0.5, rng.uniform(0, 30, (n, 2))
        clustered = centres[rng.integers(4, size=n)] + rng.normal(0, 30 / 9, (n, 2))
        return np.where(rural, anywhere, clustered)

    km = np.linalg.norm(scatter(sites)[:, None] - scatter(points), axis=2)
    return 1 + 1.3 * km, rng.lognormal(size=points)


def random_graph(nodes, seed):
    """Return distances in a connected graph with the OR-Library's density and edge lengths."""
    rng = np.random.default_rng(seed)
    path = [(node, node + 1) for node in range(nodes - 1)]
    lengths = np.zeros((nodes, nodes))
    for i, j in [*path, *rng.integers(nodes, size=(nodes**2 // 50 - len(path), 2))]:
        lengths[i, j] = lengths[j, i] = rng.integers(1, 101)
    return shortest_path(lengths)


def report(label, model, *arguments):
    start = time.process_time()
    result = model(*arguments, time_limit_seconds=20)
    seconds = time.process_time() - start
    print(f"{label:32}{model.__name__:20}{seconds:6.2f} s  {result.status}, gap {result.gap:.1e}")


def main():
    for sites, points, p in [(40, 168, 17), (17, 10_000, 16), (87, 1_413, 97)]:
        minutes, demand = city(sites, points)
        outer = 1.2 * minutes.min(axis=0).max()
        size = f"{sites} x {points}, p={p}"
        report(size, location.p_median, minutes, demand, p)
        report(size, location.mclp, minutes, demand, p, 9)
        report(size, location.probabilistic_mclp, 1 / (1 + (minutes / 9) ** 6), demand, p)
        report(size, location.set_covering, minutes, outer)
        report(size, location.erlang_loss, minutes, demand, p, 0.4 * p)
        report(size, location.mexclp, minutes, demand, p, 9, 0.4)
        for busy in (0.4, 0.7):
            report(f"{size}, busy {busy}", location.ertm, minutes, demand, p, busy)
        report(size, location.dsm, minutes, demand, p, 9, outer, 0.8)
        report(size, location.malp, minutes, demand, p, 9, 0.4, 0.95)
        report(f"{size}, strict", location.malp, minutes, demand, p, 6, 0.6, 0.95)
    for seed in range(3):
        distances = random_graph(300, seed)
        for p in (30, 60, 100):
            report(f"300-node graph {seed}, p={p}", location.p_median, distances, np.ones(300), p)


if __name__ == "__main__":
    main()
