"""A small call log near Utrecht, where latitude and longitude could pass for each other."""

import numpy as np
import pandas as pd

from ems_gym.importers import import_calls

TIMES = ["Received", "Dispatched", "On Scene", "Left Scene", "At Hospital", "Available"]
CALLS = 240


def make_calls():
    """Four whole days from Thursday 11 July 2024, with a call every 24 minutes."""
    random = np.random.default_rng(0)
    calls = pd.DataFrame(
        {
            "Call ID": 1000 + np.arange(CALLS),
            "Type": "Médical",
            "Priority": np.where(np.arange(CALLS) % 4, "A2", "A1"),
            "Latitude": (52.08 + random.uniform(0, 0.02, CALLS)).round(5),
            "Longitude": (5.1 + random.uniform(0, 0.03, CALLS)).round(5),
        }
    )
    seconds = 600 + 1440 * np.arange(CALLS) + random.integers(0, 60, CALLS)
    for name, longest in zip(TIMES, (1, 120, 600, 1500, 700, 1800), strict=True):
        seconds = seconds + random.integers(longest // 3, longest, CALLS)
        calls[name] = pd.Timestamp("2024-07-11") + pd.to_timedelta(seconds, unit="s")
    calls.loc[::3, ["Left Scene", "At Hospital"]] = pd.NaT
    return calls


class SmallLog:
    """The three tables as data frames, to change and to save in any form."""

    def __init__(self, folder):
        self.folder, self.calls = folder, make_calls()
        self.stations = pd.DataFrame(
            {"Name": ["Süd", "Noord"], "Latitude": [52.081, 52.099], "Longitude": [5.105, 5.125]}
        )
        self.hospitals = pd.DataFrame({"Name": ["UMC"], "Latitude": [52.087], "Longitude": [5.12]})

    def write(self, name, content):
        path = self.folder / name
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def load(self, ambulances=4, **options):
        tables = {"log": self.calls, "stations": self.stations, "hospitals": self.hospitals}
        files = {
            k: self.write(f"{k}.csv", table) for k, table in tables.items() if k not in options
        }
        return import_calls(ambulances=ambulances, **files, **options)

    def fingerprint(self, **options):
        return self.load(**options).scenario.fingerprint

    def respell(self, spell):
        for name in TIMES:
            self.calls[name] = self.calls[name].map(spell, na_action="ignore")

    def arguments(self):
        """Return the start of the command line."""
        log, stations, hospitals = (
            self.write(f"{name}.csv", getattr(self, name))
            for name in ("calls", "stations", "hospitals")
        )
        return ["import", "calls", log, "--stations", stations, "--hospitals", hospitals]


def in_one_cell(table, form, name="Location"):
    """Return a table with its two coordinates in one column."""
    cells = [
        form.format(lat=a, lon=b) for a, b in zip(table.Latitude, table.Longitude, strict=True)
    ]
    return table.drop(columns=["Latitude", "Longitude"]).assign(**{name: cells})


def caveats(result):
    """Return the part of a report that lists the guesses and losses, with which it must open."""
    title, _, text = str(result).partition("\n\n")[0].partition("\n")
    assert title == "Guesses and losses that could change a result"
    return text
