"""The ``watch`` command."""

import itertools
import re
import struct
from pathlib import Path
from typing import Any

import click

from ems_gym import _checks, _outputs, _progress
from ems_gym._cli.options import scenario_argument
from ems_gym.scenarios import Scenario

_MAX_FRAMES = 1_500
_MAX_HOURS = 24 * 366


@click.command(context_settings={"show_default": True})
@scenario_argument
@click.option("--policy", default="dmexclp", help="A name from `ems-gym list`.")
@click.option(
    "--out",
    default="watch.gif",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A .gif for the animation, or a .png for its last frame.",
)
@click.option("--hours", default=4.0, help="How much simulated time to show.")
@click.option("--start-hour", default=8.0, help="When to begin. The episode starts at hour 0.")
@click.option("--frame-minutes", default=1.0, help="Simulated time from one frame to the next.")
@click.option("--fps", default=10.0, help="Frames per second of playback.")
@click.option("--seed", default=0, help="Fixes the calls: those of `bench`'s first episode.")
def watch(
    scenario: Scenario,
    policy: str,
    out: Path,
    hours: float,
    start_hour: float,
    frame_minutes: float,
    fps: float,
    seed: int,
) -> None:
    """Animate a policy at work on SCENARIO, a name or a file."""
    still = _checks.choice("--out file type", out.suffix.lower(), (".gif", ".png")) == ".png"
    span_minutes = 60 * _checks.number("--hours", hours, high=_MAX_HOURS)
    start_minute = 60 * _checks.number("--start-hour", start_hour, high=_MAX_HOURS)
    _checks.number("--frame-minutes", frame_minutes, 0.001)
    _checks.number("--fps", fps, 0.1, 50)
    _checks.integer("--seed", seed)
    minutes = [start_minute + span_minutes]
    if not still:
        count = int(span_minutes / frame_minutes + 1e-9) + 1
        _checks.size_limit("frames", count, _MAX_FRAMES, "lower --hours or raise --frame-minutes")
        minutes = [start_minute + frame * frame_minutes for frame in range(count)]

    from ems_gym.envs._render import animation, picture
    from ems_gym.policies import make_policy

    # Our pictures are known by their unusual size. The first is that of the first release.
    sizes = (896, 640), (picture.WIDTH, picture.HEIGHT)
    start, layout = (rb"\x89PNG.{8}IHDR", ">II") if still else (rb"GIF8[79]a", "<HH")
    own = (start + re.escape(struct.pack(layout, *size)) for size in sizes)
    _outputs.check_replaceable(out, b"|".join(own))
    drawn = animation.frames_at(make_policy(policy, scenario), minutes, seed)
    with _progress.stage("frames", len(minutes)) as stage:

        def counted(frame: Any) -> Any:
            stage.update(stage.done + 1)
            return frame

        # The first may have to compile, and Ctrl-C must not find a half-written file then.
        frames = map(counted, itertools.chain([next(drawn)], drawn))
        if still:
            animation.write_png(out, frames)
        else:
            animation.write_gif(out, frames, fps)
    click.echo(f"Wrote {out}" + ("" if still else f": {len(minutes)} frames"))


COMMANDS = (watch,)
