"""Lists of calls that differ only in what a dispatcher cannot know yet."""

import numpy as np


def another_future(city, calls, log, now, rng):
    """Change all that a dispatcher cannot know at `now`."""
    calls = calls.copy()

    def change(rows, **columns):
        for name in columns.keys() & calls.keys():
            calls[name] = np.where(rows, columns[name], calls[name])

    def longer(since):
        return (now - since).clip(lower=0).fillna(0) + rng.uniform(0.01, 8, len(calls))

    def one_of(count):
        return rng.integers(count, size=len(calls))

    started = log.get("handover_minute", log["hospital_minute"])
    change(~(log["free_minute"] <= now), handover_minutes=longer(started))
    change(
        ~(log["leave_minute"] <= now),
        scene_minutes=longer(log["scene_minute"]),
        transport=one_of(2) > 0,
        hospital=one_of(len(city.hospitals)),
    )
    for name, end in (("drive_factor", "scene_minute"), ("transport_factor", "hospital_minute")):
        if name in calls:
            change(~(log[end] <= now) & ~(log["free_minute"] <= now), **{name: 1.5 * calls[name]})
    unseen = log["ready_minute"] > now
    change(
        unseen, dispatch_delay_minutes=longer(calls["minute"]), location=one_of(city.num_locations)
    )
    return calls[~(unseen & (one_of(2) > 0) & (calls["minute"] < calls["minute"].max()))]
