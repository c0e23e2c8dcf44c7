"""Where each real city comes from, on what terms, and which importer reads it."""

import functools
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ems_gym.importers._cities.utrecht import read_utrecht
from ems_gym.scenarios import Scenario


@dataclass(frozen=True)
class SourceFile:
    """A published file. Its ``path`` has the form OWNER/REPOSITORY/COMMIT/PATH."""

    path: str
    size_bytes: int
    sha256: str


@dataclass(frozen=True)
class RealCity:
    """A city whose data the project may not bundle.

    ``read`` imports it, given its name and a folder laid out like the repository.
    """

    name: str
    summary: str
    repository: str
    commit: str
    terms: str
    read: Callable[[str, Path], Scenario]

    @property
    def root(self) -> str:
        """The repository's place below the download address, and below the cached sources."""
        return f"{self.repository}/{self.commit}"

    @property
    def credit(self) -> str:
        """Whose data these are, and their terms."""
        return f"Data from github.com/{self.repository}, commit {self.commit[:7]}. {self.terms}"

    @functools.cached_property
    def files(self) -> tuple[SourceFile, ...]:
        """The files that the import reads."""
        listed = tomllib.loads(Path(__file__).with_name("files.toml").read_text("utf-8"))
        return tuple(
            SourceFile(f"{self.root}/{path}", *facts) for path, facts in listed[self.name].items()
        )


def _read_jemss(name: str, folder: Path) -> Scenario:
    from ems_gym.importers._jemss import import_jemss

    config = folder / "example" / "cities" / name / "1" / "reps" / "input" / "sim_config.xml"
    return import_jemss(config, jemss_dir=folder, name=name).scenario


def _jemss_city(name: str, summary: str, population: str) -> RealCity:
    return RealCity(
        name,
        summary,
        "uoa-ems-research/JEMSS.jl",
        "fb92cef637b776f697cc4b7638e4d4e64d84774a",
        "City model: the authors of JEMSS, under the Apache License 2.0. Roads: copyright "
        "OpenStreetMap contributors, under the Open Database License "
        f"(openstreetmap.org/copyright). Population: {population}.",
        _read_jemss,
    )


REAL_CITIES = {
    city.name: city
    for city in (
        _jemss_city(
            "edmonton",
            "Real: the roads, stations and population of Edmonton, Canada, as JEMSS models them.",
            "Statistics Canada's census of 2016, with counts by way of citypopulation.de, under "
            "their own terms",
        ),
        _jemss_city(
            "auckland",
            "Real: the roads, stations and population of Auckland, New Zealand, as JEMSS models "
            "them.",
            "New Zealand's census of 2013, by way of koordinates.com, under Creative Commons "
            "Attribution 3.0 New Zealand",
        ),
        RealCity(
            "utrecht",
            "Real: the driving times, bases and population of the Dutch province of Utrecht, as "
            "ELASPY models them.",
            "NanneD/ELASPY",
            "3fadc5004bcb87e2c0c53ea5748bbb84a91f1934",
            "The repository is under the GNU General Public License, version 3. Its authors "
            "suggest citing Dieleman and Jagtenberg (2024), doi:10.2139/ssrn.4874479.",
            read_utrecht,
        ),
    )
}
