"""The three files of a training run, which no other run or program may lose to it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ems_gym import _outputs

# A zip whose first member is ours. It knows a truncated file too.
_OWN_ZIP = rb"PK\x03\x04.{26}(0\.npy|index\.json)"
# The first release did not sign its curves. They were Matplotlib's, of 840 by 480 pixels.
_FIRST_CURVE = rb"\x89PNG.{8}IHDR\0\0\x03\x48\0\0\x01\xe0.*Matplotlib"


def check_replaceable(policy: Path) -> None:
    """Refuse to go on if the policy file, its checkpoint or its curve is somebody else's."""
    for path in (policy, policy.with_suffix(".checkpoint")):
        _outputs.check_replaceable(path, _OWN_ZIP)
    curve = _outputs.OWN_FIGURE
    if _outputs.starts_like(policy, _OWN_ZIP):
        curve += b"|" + _FIRST_CURVE
    _outputs.check_replaceable(policy.with_suffix(".png"), curve)


@contextlib.contextmanager
def claimed(policy: Path) -> Iterator[None]:
    """Keep other runs from a policy file, its checkpoint and its curve."""
    with _outputs.locked(policy, policy.with_name(f".{policy.name}.lock")):
        check_replaceable(policy)
        yield
