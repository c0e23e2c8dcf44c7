"""Write the tables of the papers' pages from the recorded studies: python docs/write_papers.py

To record a study afresh, first run: ems-gym reproduce STUDY --out docs/studies
"""

import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parent
BLOCK = re.compile(r"(<!-- table: (\S+) -->\n).*?(<!-- /table -->)", re.S)

_ADP = {
    "Policy": "{policy}",
    "Late, %": "{late %:.1f} ({late %, paper})",
    "Mean response": "{response:.2f} ({response, paper})",
    "Mean of late calls": "{late response:.1f} ({late response, paper})",
    "Late high priority, %": "{late high %:.1f} ({late high %, paper})",
    "99th percentile": "{99th percentile:.1f}",
}
_STATIC = {
    "Model": "{model}",
    "Late, %": "{late_percent:.1f} ({paper_late_percent})",
    "Mean response": "{response_minutes:.1f} ({paper_response_minutes})",
}

# For each recorded file, the heading and format of each column.
TABLES = {
    "static-location-mecklenburg": _STATIC,
    "static-location-mecklenburg-bounds-dmexclp": _STATIC,
    "nasrollahzadeh-table-2": _ADP | {"Cost": "{cost:.1f}"},
    "nasrollahzadeh-table-3": _ADP | {"Cost": "{cost:.3f}"},
    "nasrollahzadeh-shares": {
        "Benchmark": "{policy}",
        "Share of": "{share of}",
        "%": "{ours %:.0f} ({paper %})",
    },
    "nasrollahzadeh-seeds": {
        "Training seed": "{training seed}",
        "Late, %": "{late %:.1f}",
        "Fewer late calls than MEXCLP, %": "{fewer late %:.1f} ± {±:.1f}",
        "Mean response": "{response:.2f}",
        "99th percentile": "{99th percentile:.1f}",
    },
    "henderson-policies": {
        "Policy": "{policy}",
        "Late, %": "{late %:.1f} ± {±:.1f} ({late %, paper})",
        "Relocations per ambulance and day": "{relocations per ambulance and day:.1f}",
    },
    "maxwell-cities": {
        "City": "`{city}`",
        "Calls per hour": "{calls per hour}",
        "`returning`": "{returning}",
        "Static": "{static:.1f}",
        "Redeployment": "{policy:.1f} ({policy, paper})",
        "Cover bound": "{bound:.1f} ({bound, paper})",
        "Busy, %": "{utilization %:.0f}",
    },
    "maxwell-gap-effects": {
        "Threshold": "{threshold} minutes",
        "Factor": "{factor}",
        "Level": "{level}",
        "Policy": "{policy %:.1f}",
        "Bound": "{bound %:.1f}",
        "Gap": "{gap:.1f}",
    },
    "relocation-pilot": {
        "Stage": "{stage}",
        "Policy": "`{policy}`",
        "Urgent calls": "{urgent_calls:.0f}",
        "Relocations": "{relocations:.0f} ({paper_relocations:.0f})",
        "Late urgent calls, %": "{late_percent:.1f} ({paper_late_percent})",
    },
    "relocation-pilot-limits": {
        "Case": "{case}",
        "`static`": "{static:.1f}",
        "`dmexclp-pilot`": "{dmexclp-pilot:.1f}",
        "`penalty-heuristic`": "{penalty-heuristic:.1f}",
    },
    "yoon-2-accuracy": {
        "Ambulances": "{ambulances}",
        "Dispatch: approximate": "{approximate_dispatch:.3f}",
        "Dispatch: exact": "{exact_dispatch:.3f}",
        "Busy: approximate": "{approximate_busy:.3f}",
        "Busy: exact": "{exact_busy:.3f}",
    },
    "yoon-2-reserve": {
        "Ambulances": "{ambulances}",
        "Weight of low priority": "{low_weight:g}",
        "Best reserve": "{ours} ({paper})",
    },
    "yoon-3-reward": {
        "Utilization": "{utilization}",
        "Optimal": "{optimal:.3f}",
        "Case 1": "{case-1:.3f}",
        "Case 2": "{case-2:.3f}",
    },
    "yoon-3-times": {
        "Model": "{model}",
        "Classes": "{classes:,}",
        "Seconds": "{seconds:.2f} ({published_seconds:.0f})",
    },
    "yoon-5-intervals": {
        "Series": "{series}",
        "Gap, %": "{gap_percent:.1f} ({paper_gap_percent:.2f})",
        "Its 95% upper limit": "{gap_percent_at_most:.1f}",
    },
    "yoon-5-benders": {
        "Gap, %": "{gap_percent:.2f} ({paper_gap_percent})",
        "Relaxed objective above the integer one, %": (
            "{relaxation_percent:.2f} ({paper_relaxation_percent})"
        ),
    },
}


def table(name):
    recorded = pd.read_csv(DOCS / "studies" / f"{name}.csv")
    if name == "yoon-2-accuracy":  # the worst case of each fleet
        recorded = recorded.groupby("ambulances", as_index=False).max(numeric_only=True)
    if name.endswith("bounds-dmexclp"):  # DMEXCLP stands in another table
        recorded = recorded[recorded["model"] != "DMEXCLP"]
    columns, rows = TABLES[name], recorded.to_dict("records")
    cells = [[form.format_map(row) for form in columns.values()] for row in rows]
    cells = [[re.sub(r" ?\(nan\)|^nan\b", "", cell) for cell in row] for row in cells]
    rules = [
        "--:" if all(re.fullmatch(r"[\d .,±()]*", cell) for cell in column) else "---"
        for column in zip(*cells, strict=True)
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in (columns, rules, *cells))


def pages():
    """Return the text that each page should have."""
    return {
        page: BLOCK.sub(lambda at: f"{at[1]}\n{table(at[2])}\n{at[3]}", page.read_text("utf-8"))
        for page in sorted(DOCS.glob("paper-*.md"))
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
