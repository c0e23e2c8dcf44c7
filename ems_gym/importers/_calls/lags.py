"""Testing what a column is taken for by how its times follow the others'."""

import functools

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ems_gym.importers._tables.stamps import DAY_SECONDS, read_stamps
from ems_gym.importers._tables.table import Table, blank

_SAMPLE_ROWS = 2_000
_LEAST_ROWS = 5
# Some columns are kept to the minute, and others to the second.
_ROUNDING_MINUTES = 1.0
_LONGEST_MINUTES = 360.0


class Lags:
    """The times of day in a sample of a table's rows. Dates play no part, nor their order."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._rows = np.arange(0, len(table), len(table) // (2 * _SAMPLE_ROWS) + 1)
        self.contents = functools.cache(self._contents)
        self._clock = functools.cache(self._read_clock)

    def spelled(self, name: str) -> bool:
        """Return whether a column of unknown name has the marks of a date, which an id has not."""
        cells = self.table.columns[name][:500]
        return bool(pc.any(pc.match_substring_regex(cells, r"\d:\d\d|\d[-/.]\w+[-/.]\d")).as_py())

    def minutes(self, earlier: str, later: str) -> NDArray[np.float64]:
        """Return the minutes from one column to another, within 12 hours, where both are given."""
        (start, start_offset), (end, end_offset) = self._clock(earlier), self._clock(later)
        seconds = end - start - np.nan_to_num(end_offset - start_offset)
        return (
            (seconds[~np.isnan(seconds)] + DAY_SECONDS / 2) % DAY_SECONDS - DAY_SECONDS / 2
        ) / 60

    def follows(
        self, earlier: str, later: str, usual_minutes: float = _LONGEST_MINUTES
    ) -> bool | None:
        """Return whether one column mostly comes soon after another, or None if too few show it."""
        minutes = self.minutes(earlier, later)
        if len(minutes) < _LEAST_ROWS:
            return None
        soon = (minutes > -_ROUNDING_MINUTES) & (minutes <= _LONGEST_MINUTES)
        return bool(soon.mean() >= 0.6 and np.median(minutes) <= usual_minutes)

    def _contents(self, name: str) -> tuple[bool, bool]:
        """Return whether a column holds dates, and whether it holds times of day."""
        filled = np.flatnonzero(~blank(self.table.columns[name]))
        stamps = read_stamps(
            self.table.columns[name].take(filled[:: len(filled) // _SAMPLE_ROWS + 1])
        )
        enough = max(1.0, 0.3 * len(stamps.kinds))
        timed = stamps.timed & (stamps.clock_seconds > 0)
        return bool(stamps.dated.sum() >= enough), bool(timed.sum() >= enough)

    def _read_clock(self, name: str) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
        stamps = read_stamps(self.table.columns[name].take(self._rows))
        # Midnight to the second mostly stands for an unknown time.
        timed = stamps.timed & (stamps.clock_seconds > 0)
        return np.where(timed, stamps.clock_seconds, np.nan), stamps.offset_seconds
