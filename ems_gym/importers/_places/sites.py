"""Lists of stations and hospitals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.facilities import choose_hospitals, leave_out_closed
from ems_gym.importers._places.points import (
    POINT_NAMES,
    POINT_ROLES,
    Points,
    point_columns,
    read_points,
    zone_points,
)
from ems_gym.importers._places.zones import Link, Zones
from ems_gym.importers._tables.ledger import Filters, Ledger
from ems_gym.importers._tables.numbers import fits, required_numbers
from ems_gym.importers._tables.read import read_table
from ems_gym.importers._tables.table import Table, blank, brief, labels, squash
from ems_gym.scenarios._limits import MAX_AMBULANCES, MAX_SITES

SITE_NAMES = {
    "name": (
        "(station|hospital|facility|site|base|common)?name",
        "station|hospital|facility|site|base|post",
        "(station|stn|hospital|facility|site|base)?(id|code|no|number)",
    ),
    "ambulances": (
        "(num|n|numberof|noof|home)?(ambulances|vehicles)(count)?|ambulancecount|fleet(size)?",
    ),
    "capacity": ("(ambulance|vehicle)?capacity|max(ambulances|vehicles)",),
}
_NAMED_SITES = 8


@dataclass(frozen=True)
class Located:
    """The sites in use that have coordinates: the stations, and then the hospitals.

    Parameters
    ----------
    stations
        How many of them are stations.
    unused
        The names of the rows that were left out.
    station_zones
        The zones of any stations that have no coordinates of their own.
    """

    names: list[str]
    km: NDArray[np.float64]
    stations: int
    unused: list[str] = field(default_factory=list)
    station_zones: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))

    def beyond(self, away_km: NDArray[np.float64], limit_km: float) -> str:
        """Name the sites that are further than a limit from something, the furthest first."""
        far = [k for k in np.argsort(-away_km, kind="stable") if away_km[k] > limit_km]
        named = [
            f"{'station' if k < self.stations else 'hospital'} {brief(self.names[k])} "
            f"({away_km[k]:.1f} km)"
            for k in far[:_NAMED_SITES]
        ]
        return ", ".join(named) + f" and {len(far) - len(named):,} more" * (len(far) > len(named))


@dataclass(frozen=True)
class Sites:
    """A list of sites, and the verdict on each row so far."""

    points: Points
    ledger: Ledger
    columns: dict[str, str]
    link: Link | None

    def names(self, wanted: NDArray[np.bool_] | None = None) -> list[str]:
        """Return the name of each site in use, or of each that is ``wanted``."""
        rows = np.flatnonzero(self.ledger.open if wanted is None else wanted)
        return site_names(self.ledger.table.take(rows), self.columns.get("name"))

    def counts(self, role: str, default: float) -> NDArray[np.int64] | None:
        """Return a column of whole numbers for the sites in use, if there is one."""
        if role not in self.columns:
            return None
        table = self.ledger.table.take(np.flatnonzero(self.ledger.open))
        return whole_numbers(table, self.columns[role], default)

    def check_places(self, km: NDArray[np.float64], what: str) -> None:
        """Reject the rows without a place, and those that repeat another."""
        reject_unplaced(self.ledger, self.points, km)
        self.ledger.require_some(what)
        table, rows = self.ledger.table, np.flatnonzero(self.ledger.open)
        _checks.size_limit(f"{what}s in {table.source}", len(rows), MAX_SITES, "filter the list")
        named = [labels(table.columns[name])[0] for name in self.columns.values()]
        first = np.unique(np.column_stack([km, *named])[rows], axis=0, return_index=True)[1]
        repeats = np.setdiff1d(rows, rows[first])
        self.ledger.mark(repeats, "duplicate", f"the same {what} again", self.shown)

    @property
    def shown(self) -> list[str]:
        """The columns that an example of a row quotes."""
        return [self.columns["name"]] if "name" in self.columns else list(self.points.columns)


def read_sites(
    source: Any,
    what: str,
    given: Mapping[str, str],
    filters: Filters,
    zones: Zones | None,
    encoding: str | None,
) -> Sites:
    """Read the list of each ``"station"`` or ``"hospital"``, with the columns ``given`` by role."""
    flag = f"--{what}-column"
    roles = dict(SITE_NAMES) if what == "station" else {"name": SITE_NAMES["name"]}
    for role in given:
        _checks.choice(f"{flag} role", role, [*POINT_ROLES, "zone", *roles])
    known = [*POINT_NAMES, *(pattern for patterns in roles.values() for pattern in patterns)]
    known += [squash(name) for name in given.values() if name]
    table = read_table(source, f"{what}s", known, encoding=encoding)
    choices, link = point_columns(table, given), None
    if zones and not choices:
        if table.headed and any(map(zones.names_one, table.columns)):
            table = table.with_header_as_row()
        link = zones.link(table, given.get("zone"), flag)
    points = zone_points(table, link.column) if link else read_points(table, choices, flag)
    found = {
        role: given[role] and table.named(given[role]) if role in given else table.first(patterns)
        for role, patterns in roles.items()
    }
    if "name" not in given and not found["name"]:
        words = None if table.headed else _first_words(points)
        found["name"] = words or (link.column if link else None)
    ledger = Ledger(table)
    ledger.filter(filters, f"--{what}-where")
    if not filters:
        leave_out_closed(ledger, f"--{what}-where", table.notes)
    if what == "hospital":
        choose_hospitals(ledger, found["name"], bool(filters), table.notes)
    used = {*points.columns, *found.values()}
    if not table.headed and (rest := [name for name in table.columns if name not in used]):
        table.notes.append(
            Caveat(
                f"Nothing is read from {', '.join(rest[:12])} of {table.source}; name a column "
                f"by its number, as in {flag} {list(roles)[:2][-1]}={rest[0][8:-1]}."
            )
        )
    return Sites(points, ledger, {role: name for role, name in found.items() if name}, link)


def site_names(table: Table, column: str | None) -> list[str]:
    """Return each row's name, or else its place in the file."""
    names = table.columns[column].to_pylist() if column else [""] * len(table)
    return [name or f"{table.unit} {line}" for name, line in zip(names, table.lines, strict=True)]


def reject_unplaced(ledger: Ledger, points: Points, km: NDArray[np.float64]) -> None:
    """Reject the rows whose coordinates are missing, unreadable, (0, 0) or off the globe."""
    if not np.isnan(km).any():
        return
    empty = np.any([blank(ledger.table.columns[name]) for name in points.columns], axis=0)
    if points.kind == "zone":
        for rows, reason in ((empty, "no zone"), (True, "a zone that --zones does not place")):
            ledger.mark(rows & np.isnan(km[:, 0]), "rejected", reason, points.columns)
    unread = np.isnan(points.xy).any(axis=1)
    for rows, reason in (
        (empty, "no coordinates"),
        (unread, "unreadable coordinates"),
        (~points.usable, "at (0, 0)"),
        (True, "coordinates off the globe"),
    ):
        ledger.mark(rows & np.isnan(km[:, 0]), "rejected", reason, points.columns)


def whole_numbers(table: Table, name: str, default: float) -> NDArray[np.int64]:
    """Return a column that counts ambulances."""
    values = required_numbers(table, name, default=default)
    table.refuse(name, values != values.round(), "is not a whole number; correct it")
    return np.minimum(values, MAX_AMBULANCES + 1).astype(np.int64)


def _first_words(points: Points) -> str | None:
    """Return the column that names the sites in a list without a header."""
    table = points.table
    others = [name for name in table.columns if name not in points.columns]
    worded = (name for name in others if fits(table.columns[name], r".*\pL.*").all())
    return next(worded, next((name for name in others if name == "(column 1)"), None))
