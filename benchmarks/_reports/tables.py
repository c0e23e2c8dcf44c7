"""A comparison's summary as tables, for the terminal and for a page."""

import textwrap
from typing import Any

from ems_gym.benchmarks._reports import terms

_Table = list[list[str]]

# Each bound's label, and the factor and decimals of its figures.
_BOUNDS = {"cover": ("cover bound", 100, 1), "p_median": ("p-median bound", 1, 2)}
_OPTIONAL_COLUMNS = {
    "cost": ("cost", 1),
    "in compliance, %": ("compliance_fraction", 100),
    "overtime, hours": ("overtime_minutes", 1 / 60),
    "undertreated, %": ("undertreated_fraction", 100),
}
_PAIRED_COLUMNS = {
    "late calls, points": ("late_fraction", 100, 2),
    "mean response, minutes": ("mean_response_minutes", 1, 3),
    "cost": ("cost", 1, 1),
}
_UNKNOWN = {"mean": None, "half_width": None}


def text(summary: dict[str, Any]) -> str:
    """Return the tables as plain text."""
    parts = [_one_line(heading(summary))]
    for title, cells in all_tables(summary).items():
        table = [[*map(_one_line, row)] for row in cells]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
            for name, *rest in table
        ]
        parts.append("\n".join([_one_line(title), *lines]))
    parts.append("\n".join(textwrap.fill(_one_line(note), 100) for note in notes(summary)))
    return "\n\n".join(parts)


def _one_line(text: str) -> str:
    """Keep a user's text from moving a terminal's cursor."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def heading(summary: dict[str, Any]) -> str:
    """Return the scenario and the settings in one line."""
    return (
        "{name}: {ambulances} ambulances, {calls_per_hour:.4g} calls per hour; "
        "{episodes} x {days:g} days, seed {seed}"
    ).format(**summary["scenario"] | summary["settings"])


def all_tables(summary: dict[str, Any]) -> dict[str, _Table]:
    """Return each table by its title, with its header as the first row."""
    priorities = [priority["name"] for priority in summary["scenario"]["priorities"]]
    late = {"all calls": "late_fraction"}
    if len(priorities) > 1:
        late |= {f"{name} priority": f"late_fraction_{name}" for name in priorities}
    if summary["scenario"]["overflow"] == "lose":
        late["lost"] = "lost_fraction"
    response = {
        "mean": "mean_response_minutes",
        "90th percentile": "p90_response_minutes",
        "99th percentile": "p99_response_minutes",
        "mean of late calls": "mean_late_response_minutes",
    }
    ambulance_days = summary["scenario"]["ambulances"] * summary["settings"]["days"]
    work = [["policy", "decides", "utilization, %", "relocations per ambulance-day"]]
    for name, result in summary["policies"].items():
        utilization = figure(result["metrics"]["utilization"], 100, 1)
        relocations = figure(result["metrics"]["relocations"], 1 / ambulance_days, 2)
        work.append([name, result["action_set"], utilization, relocations])
    results = summary["policies"].values()
    for title, (metric, factor) in _OPTIONAL_COLUMNS.items():
        cells = [figure(result["metrics"].get(metric, _UNKNOWN), factor, 1) for result in results]
        if set(cells) - {"-"}:
            work = [[*row, cell] for row, cell in zip(work, [title, *cells], strict=True)]
    lateness = _against_bound(summary, late, "cover")
    if any(result["regret"] for result in results):
        cells = ["regret", *(figure(one["regret"] or _UNKNOWN, 100, 1) for one in results), "", ""]
        lateness = [[*row, cell] for row, cell in zip(lateness, cells, strict=False)]
    return {
        "Late calls, %": lateness,
        "Response, minutes": _against_bound(summary, response, "p_median"),
        "Work and cost": work,
        **_paired_tables(summary["policies"]),
    }


def shown_bounds(summary: dict[str, Any], name: str) -> list[tuple[dict[str, Any], str]]:
    """Return the forms of a bound, a proved one first, each with the key of the policies' gaps."""
    proved, asked = summary.get("proved_bounds", {}).get(name), summary["bounds"].get(name)
    forms = [(proved, "proved_gaps"), (None if asked == proved else asked, "gaps")]
    return [(bound, key) for bound, key in forms if bound]


def _against_bound(summary: dict[str, Any], columns: dict[str, str], bound_name: str) -> _Table:
    label, *style = _BOUNDS[bound_name]
    results = summary["policies"]
    table = [["policy", *columns]]
    for name, result in results.items():
        table.append([name, *(figure(result["metrics"][one], *style) for one in columns.values())])
    floors = []
    for (bound, key), kind in zip(
        shown_bounds(summary, bound_name), ("", "bases-only "), strict=False
    ):
        gaps = [result[key][bound_name] for result in results.values()]
        cells = [figure(gap, *style) + ("" if gap["proved"] else " (indicative)") for gap in gaps]
        for row, cell in zip(table, [f"gap to {kind}bound", *cells], strict=True):
            row.append(cell)
        status = "proved" if bound["proved"] else "indicative"
        if bound["proved"] and not all(gap["proved"] for gap in gaps):
            status = "proved if no call is held"
        floors.append([f"{kind}{label} ({status})", figure(bound, *style)])
    return table + [row + [""] * (len(table[0]) - 2) for row in floors]


def _paired_tables(results: dict[str, Any]) -> dict[str, _Table]:
    """Set each policy against ``static``, or else the first, and against the least late one."""
    if len(results) < 2:
        return {}
    late = {name: result["metrics"]["late_fraction"]["mean"] for name, result in results.items()}
    first = "static" if "static" in results else next(iter(results))
    titles = {first: f"Paired differences from {first}"}
    if len(results) > 2 and None not in late.values():
        best = min(late, key=late.__getitem__)
        titles.setdefault(best, f"Paired differences from {best}, which has the fewest late calls")
    return {
        title: [["policy", *_PAIRED_COLUMNS]]
        + [
            [
                name,
                *(_signed(result["differences"][base], *one) for one in _PAIRED_COLUMNS.values()),
            ]
            for name, result in results.items()
            if name != base
        ]
        for base, title in titles.items()
    }


def _signed(differences: dict[str, Any], metric: str, factor: float, decimals: int) -> str:
    return "+" * ((differences[metric]["mean"] or 0) > 0) + figure(
        differences[metric], factor, decimals
    )


def figure(interval: dict[str, Any], factor: float, decimals: int) -> str:
    """Return a mean with its interval."""
    mean, half_width = interval["mean"], interval["half_width"]
    if mean is None:
        return "-"
    shown = f"{factor * mean:.{decimals}f}"
    return shown if half_width is None else f"{shown} ± {factor * half_width:.{decimals}f}"


def notes(summary: dict[str, Any]) -> list[str]:
    """Return what is needed to read the tables."""
    results, keys = summary["policies"].values(), ("proved_gaps", "gaps")
    gaps = [gap for result in results for key in keys for gap in result[key].values()]
    entries = [*summary["bounds"].values(), *gaps]
    reasons = dict.fromkeys(part for entry in entries for part in entry["reason"].split("; "))
    lines = [f"{name} failed, and is left out: {why}" for name, why in summary["failures"].items()]
    for name, result in summary["policies"].items():
        if masked := result["metrics"].get("masked_actions", {}).get("mean"):
            lines.append(
                f"The default rule stood in for {masked:.4g} masked actions of {name} per episode."
            )
    lines += terms.explain(summary)
    lines += [f"Indicative, not proved: {reason}." for reason in reasons if reason]
    return lines + summary["scenario"]["description"].splitlines()
