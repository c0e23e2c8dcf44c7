"""The ``ems-gym`` command.

It gathers the ``COMMANDS`` of the modules here. Each imports what is slow only when it runs.
"""

import importlib
import pkgutil
import warnings
from concurrent.futures import BrokenExecutor
from typing import Any

import click

import ems_gym
from ems_gym import _interrupts, _progress
from ems_gym._cli._process import INTERRUPTED, as_command


class _PlainMessages(click.Group):
    """Shows bad input and warnings as one message each, without a traceback."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        with as_command():
            return super().__call__(*arguments, **options)

    def invoke(self, context: click.Context) -> Any:
        shown: set[str] = set()

        def show(message: Any, *_: Any) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                _progress.end_line()
                click.echo(f"Warning: {message}", err=True)

        try:
            with warnings.catch_warnings(), _progress.display(), _interrupts.watch():
                warnings.simplefilter("always", ems_gym.OverloadWarning)
                warnings.showwarning = show  # type: ignore[assignment]
                return super().invoke(context)
        except KeyboardInterrupt as stop:
            click.echo(" ".join(["\nInterrupted.", *getattr(stop, "__notes__", ())]), err=True)
            context.exit(INTERRUPTED)
        except BrokenExecutor as error:
            notes = getattr(error, "__notes__", ())
            raise click.ClickException(" ".join([f"{error}.", *notes])) from None
        except ems_gym.InputError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            raise click.ClickException(cause) from None


@click.group(cls=_PlainMessages, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(ems_gym.__version__, prog_name="ems-gym")
def main() -> None:
    """Ambulance policies, scored against lower bounds."""


for _module in pkgutil.iter_modules(__path__, f"{__name__}."):
    for _command in getattr(importlib.import_module(_module.name), "COMMANDS", ()):
        main.add_command(_command)
