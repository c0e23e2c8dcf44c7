"""Nasrollahzadeh, Khademi and Mayorga, Table 1: six location models as static policies."""

import math
from collections.abc import Iterator

import pandas as pd

from ems_gym.benchmarks._bounds import cover_bound, p_median_bound
from ems_gym.benchmarks._evaluate import evaluate
from ems_gym.benchmarks._reproduce._ranking import ranking_note
from ems_gym.benchmarks._reproduce._section import Section, Settings
from ems_gym.benchmarks._statistics import estimate
from ems_gym.scenarios._builtin import build

_SYNTHETIC, _REAL = "mecklenburg-like", "mecklenburg"
_LATE_PERCENT = {
    "MCLP": 25.3,
    "DSM": 25.6,
    "MEXCLP": 24.4,
    "MALP": 27.1,
    "ARTM": 48.3,
    "ERTM": 24.7,
}
_RESPONSE_MINUTES = {"MCLP": 7.3, "DSM": 7.9, "MEXCLP": 7.5, "MALP": 7.4, "ARTM": 9.7, "ERTM": 7.8}
_OTHERS = "probabilistic-mclp", "set-covering", "erlang", "search"
_MEASURES = "late_percent", "response_minutes"
_COLUMNS = [name for m in _MEASURES for name in (f"paper_{m}", m, f"{m}_half_width")]
_DAYS = 14


def run(settings: Settings) -> Iterator[Section]:
    """Yield Table 1 for the synthetic county and the real one, then the real one's bounds."""
    episodes = 5 if settings.quick else 30
    origin = (
        f"The city, {_SYNTHETIC}, is synthetic. Its map is invented, "
        "and was fitted so that MEXCLP gives the paper's two figures. That row is therefore no "
        "evidence; the others were not fitted."
    )
    yield _table_1("static-location", _SYNTHETIC, origin, episodes, settings)
    origin = (
        f"The city, {_REAL}, has the county's own population and hospitals. Its speed, fixed time "
        "per trip, call rate and bases were fitted to the paper's six rows and two bounds, so "
        "agreement with these is not independent evidence."
    )
    yield _table_1(f"static-location-{_REAL}", _REAL, origin, episodes, settings)
    yield _bounds_and_prediction(episodes, settings)


def _table_1(name: str, city: str, origin: str, episodes: int, settings: Settings) -> Section:
    """Return Table 1, with our other static policies below the paper's."""
    late, response = {}, {}
    for model in [*_LATE_PERCENT, *(() if settings.quick else _OTHERS)]:
        policy = f"static-{model.lower()}"
        results = evaluate(build(city), policy, episodes, _DAYS, settings.seed, settings.workers)
        late[model] = 100 * results["late_fraction"].to_numpy()
        response[model] = results["mean_response_minutes"].to_numpy()
    rows = [
        (
            model,
            *(_LATE_PERCENT.get(model, math.nan), *estimate(late[model])),
            *(_RESPONSE_MINUTES.get(model, math.nan), *estimate(response[model])),
        )
        for model in late
    ]
    notes = (
        origin,
        f"Ours are means of {episodes} two-week episodes on the same calls, with 95% intervals. "
        "The paper does not give the parameters of DSM and MALP; ours are the policies' defaults.",
        ranking_note("late calls", _LATE_PERCENT, late),
        ranking_note("mean response", _RESPONSE_MINUTES, response),
    )
    title = f"Nasrollahzadeh et al., Table 1: static policies from location models, on {city}"
    return Section(name, title, pd.DataFrame(rows, columns=["model", *_COLUMNS]), notes)


def _bounds_and_prediction(episodes: int, settings: Settings) -> Section:
    """Return the real county's lower bounds (section 5.3) and relocation heuristic (Table 2)."""
    city = build(_REAL)  # load_scenario would prefer a saved file of this name
    steady = city.replace(time_profile=None)
    cover, median = (
        bound(steady, settings.seed, episodes=episodes, days=_DAYS)
        for bound in (cover_bound, p_median_bound)
    )
    results = evaluate(city, "dmexclp", episodes, _DAYS, settings.seed, settings.workers)
    late, response = 100 * results["late_fraction"], results["mean_response_minutes"]
    rows = [
        ("lower bounds", 11.7, *estimate(100 * cover.values), 5.1, *estimate(median.values)),
        ("DMEXCLP", 19.7, *estimate(late), 6.8, *estimate(response)),
    ]
    notes = (
        "The cover bound and the p-median bound are for a constant call rate, as in the paper. "
        "Both were among the targets of the fit.",
        "DMEXCLP, the paper's relocation heuristic, is a prediction: the city was frozen before "
        "any dynamic policy ran on it.",
    )
    title = f"Nasrollahzadeh et al., section 5.3: the bounds and DMEXCLP, on {_REAL}"
    table = pd.DataFrame(rows, columns=["model", *_COLUMNS])
    return Section(f"static-location-{_REAL}-bounds-dmexclp", title, table, notes)
