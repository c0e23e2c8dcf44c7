"""Which entries in a list of health facilities take ambulances.

Hospitals are left out if they have no emergency service, or if their type is that of a clinic, a
day surgery, or a psychiatric, rehabilitation or long-term site. One that is doubtful only by its
name, or by an unknown type, is kept and reported.
"""

import re

import numpy as np
from numpy.typing import NDArray

from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.ledger import Ledger
from ems_gym.importers._tables.table import NO, Cells, key, labels, listed

_OWNER = "(facility|fac|site|hospital|provider|licen[cs]e|service|care)?"
_TYPE = (
    f"{_OWNER}(type|subtype|category|kind|class|classification)(desc|description|name|of.*)?",
    "amenity|healthcare|(healthcare)?special(i)?ty|description|naicsdesc|fclass",
)
_STATUS = (f"({_OWNER}|station|operating|operational)status(desc|description)?",)
_EMERGENCY = (
    "(has)?(emergency(services?|department|dept|room|care)?|er|ed|ae|acutecare)(flag|yn)?",
    "(er|ed)servicelevel(desc)?",
)
_CLOSED = re.compile(r"closed|inactive|decommission|proposed|planned|future|suspen|demolished")
_TAKES_AMBULANCES = re.compile(
    "hospital|trauma|emergency|acute|medical cent|critical access|general|a&e"
)
_TAKES_NONE = re.compile(
    r"\bclinics?\b|pharmac|nursing|dent(al|ist)|ambulatory|\basc\b|surg\w* ?cent|surgery"
    r"|day (surg|hosp|case|proc)|out.?patient|psych|mental|behaviou?ral|rehab|long.?term|\bltac"
    r"|hospice|dialysis|urgent care|veterinar|animal|chronic|home health|doctors$|birth|laborator"
    r"|imaging|minor injur|walk.in|chemical depend|substance|addiction|non.?(acute|emergen)"
)
_FLAG = "--hospital-where"
_MOST_KINDS = 40
_MOST_COLUMNS = 200


def leave_out_closed(ledger: Ledger, flag: str, notes: list[str]) -> None:
    """Filter the sites whose status says that they are not in use."""
    if name := ledger.table.first(_STATUS):
        codes, words = labels(ledger.table.columns[name])
        _drop(
            ledger, name, codes, words, [bool(_CLOSED.search(key(w))) for w in words], flag, notes
        )


def choose_hospitals(
    ledger: Ledger, name_column: str | None, chosen: bool, notes: list[str]
) -> None:
    """Filter the sites that say that they take no emergencies, and doubt those that may not.

    If the user has ``chosen`` the rows, all are kept.
    """
    table = ledger.table
    for name in () if chosen else table.matching(_EMERGENCY):
        codes, words = labels(table.columns[name])
        none = [key(word) in NO or key(word).startswith("no ") for word in words]
        _drop(ledger, name, codes, words, none, _FLAG, notes)
    others = [name for name in list(table.columns)[:_MOST_COLUMNS] if name != name_column]
    typed = (name for name in others if _holds_kinds(table.columns[name]))
    for name in dict.fromkeys([*table.matching(_TYPE), *typed]):
        codes, kinds = labels(table.columns[name])
        if len(kinds) > _MOST_KINDS and 2 * len(kinds) > len(table):
            continue  # free text
        none = [bool(_TAKES_NONE.search(key(kind))) for kind in kinds]
        takes = [bool(_TAKES_AMBULANCES.search(key(kind))) for kind in kinds]
        sure = [yes and not no for yes, no in zip(takes, none, strict=True)]
        if any(none) and not chosen:
            # In a list of many kinds of facility, only those that say so are hospitals.
            _drop(
                ledger,
                name,
                codes,
                kinds,
                [not s for s in sure] if any(sure) else none,
                _FLAG,
                notes,
            )
        left = np.unique(codes[ledger.open & (codes >= 0)])
        if any(none[k] for k in left) or (
            len(left) > 1 and not chosen and not all(sure[k] for k in left)
        ):
            notes.append(
                Caveat(
                    f"Patients are taken to hospitals whose {name} is "
                    f"{listed(kinds[k] for k in left)}; {_FLAG} chooses among them."
                )
            )
    if name_column:
        names = [table.cell(name_column, row) for row in np.flatnonzero(ledger.open).tolist()]
        if doubtful := [name for name in names if _TAKES_NONE.search(key(name))]:
            notes.append(
                Caveat(
                    f"By their names, {listed(doubtful)} may take no ambulances, but count as "
                    f"hospitals; {_FLAG} '{name_column}!=NAME' leaves one out."
                )
            )


def _holds_kinds(cells: Cells) -> bool:
    """Return whether a column, whatever its name, sorts the sites into hospitals and others."""
    codes, words = labels(cells)
    if not 1 < len(words) < min(_MOST_KINDS, (codes >= 0).sum()):
        return False
    none = np.array([bool(_TAKES_NONE.search(key(word))) for word in words])
    takes = np.array([bool(_TAKES_AMBULANCES.search(key(word))) for word in words]) & ~none
    few = len(words) <= max(len(cells) / 2, 4)
    return bool(few and none.any() and takes.any() and (none | takes).mean() >= 0.75)


def _drop(
    ledger: Ledger,
    name: str,
    codes: NDArray[np.int64],
    values: list[str],
    unwanted: list[bool],
    flag: str,
    notes: list[str],
) -> None:
    """Filter the rows with an unwanted value, unless none would be left."""
    rows = np.array([*unwanted, False])[codes] & ledger.open
    if rows.any() and (ledger.open & ~rows).any():
        which = f"{name} is {listed(values[k] for k in np.unique(codes[rows]))}"
        ledger.mark(rows, "filtered", f"{which}; {flag} overrides this", [name])
        notes.append(
            Caveat(
                f"{rows.sum():,} of the {len(rows):,} sites in {ledger.table.source} are left out "
                f"because their {which}; {flag} chooses otherwise."
            )
        )
