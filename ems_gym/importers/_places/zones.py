"""Placing rows that give only the code of a zone, by a table of zones.

Letter case, spaces, leading zeros and the end of a ZIP+4 do not matter in a code.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.ids import ID_NAMES, ZONE_NAMES, Ids
from ems_gym.importers._places.points import (
    POINT_NAMES,
    POINT_ROLES,
    Points,
    point_columns,
    read_points,
)
from ems_gym.importers._tables.read import read_table
from ems_gym.importers._tables.table import Table, as_cells, blank, labels, listed, squash

_ROW_NUMBERS = re.compile(r"objectid\d*|o?fid|gid|ogcfid|cartodbid|shape.*")
_SAMPLE_ROWS = 2_000
_MOST_COLUMNS = 200

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Link:
    """A table's column of zone codes, and the column of the zones that has those codes."""

    column: str
    id_column: str


@dataclass(frozen=True)
class Zones:
    """A table of zones.

    Parameters
    ----------
    id_column
        If the user has named it.
    """

    points: Points
    id_column: str | None

    @classmethod
    def read(cls, source: Any, given: Mapping[str, str], encoding: str | None) -> Self:
        """Read the table that gives each zone's id and place, with the columns given by role."""
        for role in given:
            _checks.choice("--zone-column role", role, [*POINT_ROLES, "id"])
        known = [*POINT_NAMES, *ID_NAMES, *(squash(name) for name in given.values() if name)]
        table = read_table(source, "zones", known, encoding=encoding)
        points = read_points(table, point_columns(table, given), "--zone-column")
        return cls(points, table.named(given["id"]) if given.get("id") else None)

    def id_columns(self) -> list[str]:
        """Return the columns that could name the zones, the likeliest first."""
        if self.id_column:
            return [self.id_column]
        table = self.points.table
        named = table.matching(ID_NAMES)
        others = [
            name
            for name in list(table.columns)[:_MOST_COLUMNS]
            if name not in (*named, *self.points.columns)
            and 2 * len(labels(table.columns[name])[1]) > len(table)
        ]
        return named + [n for n in others if not _ROW_NUMBERS.fullmatch(squash(n))] or others

    def link(self, table: Table, given: str | None, flag: str) -> Link | None:
        """Find the column of a table whose values are these zones' codes."""
        ids = {name: Ids.by_column(self.points.table, name) for name in self.id_columns()}
        names = [table.named(given)] if given else list(table.columns)[:_MOST_COLUMNS]
        found: dict[Link, tuple[bool, bool, float]] = {}
        for name in names:
            cells = table.columns[name].filter(~blank(table.columns[name]))
            cells = cells.take(np.arange(0, len(cells), len(cells) // _SAMPLE_ROWS + 1))
            called = bool(given or re.fullmatch(ZONE_NAMES, squash(name)))
            # Any count or rank would match zones that are numbered from 1.
            telling = not all(re.fullmatch(r"\d{1,3}(\.0)?", one) for one in labels(cells)[1])
            for id_column, one in ids.items() if len(cells) else ():
                same = squash(name) == squash(id_column) != "id" and table.headed
                share = (one.find(cells) >= 0).mean()
                if share >= 0.5 and (same or called or telling or len(names) == 1):
                    found[Link(name, id_column)] = same, called, share
        if not found:
            if given:
                raise InputError(
                    f"{table.source}: most values of {names[0]!r} are not ids in "
                    f"{self.points.table.source}; name its ids with --zone-column id=NAME"
                )
            return None
        best = max(found, key=found.__getitem__)
        rivals = [link for link in found if found[link][:2] == found[best][:2]]
        rows = [ids[link.id_column].find(table.columns[link.column]) for link in (best, *rivals)]
        if any(
            (one != rows[0])[(one >= 0) & (rows[0] >= 0)].sum() > len(table) / 4 for one in rows
        ):
            raise InputError(
                f"{table.source}: the zone could be in {listed({r.column: 0 for r in rivals})}, "
                f"as {listed({r.id_column: 0 for r in rivals})} of {self.points.table.source}; "
                f"name the columns with {flag} zone=NAME and --zone-column id=NAME"
            )
        return best

    def names_one(self, text: str) -> bool:
        """Return whether a text is the code of a zone."""
        ids = (Ids.by_column(self.points.table, name) for name in self.id_columns())
        return any(one.find(as_cells([text]))[0] >= 0 for one in ids)

    def place(
        self, points: Points, km: _Floats, link: Link, zones_km: _Floats, notes: list[str]
    ) -> _Floats:
        """Return a table's points in km, with those that it lacks at their zones."""
        table, zones = points.table, self.points.table
        codes, ids = labels(zones.columns[link.id_column])[0], Ids.by_column(zones, link.id_column)
        # A zone in several pieces has a row for each.
        known = ~np.isnan(zones_km[:, 0]) & (codes >= 0)
        sums = np.zeros((len(ids.names) + 1, 3))
        np.add.at(sums, codes[known], np.column_stack([zones_km, np.ones(len(codes))])[known])
        centres_km = sums[:, :2] / np.where(sums[:, 2:], sums[:, 2:], np.nan)
        at_km = centres_km[ids.find(table.columns[link.column])]
        gaps, zoned = np.isnan(km[:, 0]), ~np.isnan(at_km[:, 0])
        if (both := zoned & ~gaps).any():
            spacing_km = np.median(KDTree(zones_km[known]).query(zones_km[known], 2)[0][:, 1])
            if np.median(np.hypot(*(at_km - km)[both].T)) > max(2 * spacing_km, 1):
                return km
        if count := (gaps & zoned).sum():
            notes.append(
                Caveat(
                    f"{count:,} rows of {table.source} are placed at the middle of their zone, "
                    f"by {link.column!r}, which is taken for {link.id_column!r} of {zones.source}."
                )
            )
        return np.where(gaps[:, None], at_km, km)
