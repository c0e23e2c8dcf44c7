"""The cache folder of real cities.

``sources/`` holds the published files, laid out like the download address. ``scenarios/`` holds
what the importers made of them, under names that change with the importers' code. Every file is
written atomically, so the lock only saves processes from repeating each other's work.

After an upgrade, a city is thus imported again from ``sources/``, without the network. The three
latest imports of each city are kept, so that different versions can share a cache. An interrupted
download goes on with the files that it lacks, and a damaged scenario is imported again.
"""

import contextlib
import functools
import hashlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import ems_gym
from ems_gym import _progress
from ems_gym._checks import InputError
from ems_gym.importers._cities.catalogue import REAL_CITIES, RealCity
from ems_gym.importers._cities.sources import download_missing, missing_files
from ems_gym.scenarios import Scenario
from ems_gym.scenarios._file_format import read_scenario

DEFAULT_FOLDER = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "ems-gym", "data")

# The packages that decide what an import gives and how it is saved. After any change to one of
# their files, cities are imported again from the cached sources.
IMPORTING_PACKAGES = ("importers", "scenarios")

# Installations of different versions may share a cache, so a few imports of each city are kept.
_KEPT_IMPORTS = 3


def cache_folder() -> Path:
    """Return the folder that ``EMS_GYM_DATA`` names, or else one in the user's cache."""
    return Path(os.path.expanduser(os.environ.get("EMS_GYM_DATA") or DEFAULT_FOLDER)).absolute()


def load_city(name: str) -> Scenario:
    """Return a real city, which is downloaded and imported if the cache lacks it."""
    return _load(REAL_CITIES[name], cache_folder())


def fetch_city(name: str) -> Scenario:
    """Put both a city's sources and its scenario in the cache, and return the scenario."""
    return _prepare(REAL_CITIES[name], cache_folder(), must_save=True)


def city_status(name: str) -> str:
    """Return how far the cache has got with a city: absent, downloaded or ready."""
    city, folder = REAL_CITIES[name], cache_folder()
    if _read_cached(city, folder) is not None:
        return "ready"
    return "absent" if missing_files(city, folder / "sources") else "downloaded"


@functools.lru_cache(maxsize=len(REAL_CITIES))
def _load(city: RealCity, folder: Path) -> Scenario:
    return _read_cached(city, folder) or _prepare(city, folder, must_save=False)


def _prepare(city: RealCity, folder: Path, *, must_save: bool) -> Scenario:
    """Do what is left of downloading and importing, once no other process is at it."""
    sources = folder / "sources"
    with _lock(folder):
        scenario = _read_cached(city, folder)
        if scenario is None or missing_files(city, sources):
            _tell(f"Preparing {city.name} in {folder}\n{city.credit}")
        try:
            download_missing(city, sources)
        except OSError as error:
            raise InputError(_unwritable(folder, error)) from None
        if scenario is not None:
            return scenario
        _tell(f"Importing {city.name}; later uses read it from the cache")
        scenario = city.read(city.name, sources / city.root)
        lines = (city.summary, city.credit, scenario.description)
        scenario = scenario.replace(description="\n".join(lines))
        try:
            _save(scenario, _scenario_file(city, folder))
        except OSError as error:
            if must_save:
                raise InputError(_unwritable(folder, error)) from None
            message = f"{city.name} is imported again in every run: {_unwritable(folder, error)}"
            warnings.warn(message, stacklevel=2)
        return scenario


def _read_cached(city: RealCity, folder: Path) -> Scenario | None:
    """Return the cached scenario, unless it is absent or damaged."""
    try:
        return read_scenario(_scenario_file(city, folder))
    except InputError:
        return None


def _save(scenario: Scenario, path: Path) -> None:
    scenario.save(path)
    with contextlib.suppress(OSError):
        others = set(path.parent.glob(f"{scenario.name}-*.ems")) - {path}
        newest_first = sorted(others, key=os.path.getmtime, reverse=True)
        for outdated in newest_first[_KEPT_IMPORTS - 1 :]:
            outdated.unlink()


def _scenario_file(city: RealCity, folder: Path) -> Path:
    return folder / "scenarios" / f"{city.name}-{_code_digest()}.ems"


@functools.cache
def _code_digest() -> str:
    """Hash the version and the importing code, alike wherever they are installed."""
    root = Path(ems_gym.__file__).parent
    paths = [
        path
        for package in IMPORTING_PACKAGES
        for path in (root / package).rglob("*")
        if path.suffix in (".py", ".toml")
    ]
    texts = [path.read_text("utf-8") for path in sorted(paths, key=Path.as_posix)]
    return hashlib.sha256("\0".join([ems_gym.__version__, *texts]).encode()).hexdigest()[:16]


@contextlib.contextmanager
def _lock(folder: Path) -> Iterator[None]:
    """Hold the cache's lock, if the folder is writable and its file system has locks."""
    import filelock

    lock = filelock.FileLock(folder / "lock")
    with contextlib.suppress(OSError, NotImplementedError):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            _tell(f"Waiting for another process that is filling {folder}")
            lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _unwritable(folder: Path, error: OSError) -> str:
    return (
        f"the cache folder {folder} cannot be written ({error.strerror}); "
        "name another in EMS_GYM_DATA"
    )


def _tell(text: str) -> None:
    _progress.end_line()
    print(text, file=sys.stderr, flush=True)
