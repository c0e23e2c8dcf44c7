"""Scenarios made from call logs, TOML files and other tools' models."""

import typing as _typing

from ems_gym import _lazy

if _typing.TYPE_CHECKING:
    from ems_gym.importers._calls.city import import_calls
    from ems_gym.importers._calls.result import CallImport
    from ems_gym.importers._calls.sample import write_sample_log
    from ems_gym.importers._jemss import import_jemss
    from ems_gym.importers._result import ImportResult
    from ems_gym.importers._toml.city import import_toml

__all__ = [
    "CallImport",
    "ImportResult",
    "import_calls",
    "import_jemss",
    "import_toml",
    "write_sample_log",
]

# Each importer loads its libraries only when it is used.
_MODULES = {
    "CallImport": "_calls.result",
    "ImportResult": "_result",
    "import_calls": "_calls.city",
    "import_jemss": "_jemss",
    "import_toml": "_toml.city",
    "write_sample_log": "_calls.sample",
}
__getattr__ = _lazy.getter(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
