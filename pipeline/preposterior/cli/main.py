"""The `preposterior` command. Its subcommands import the library late, so that `--help` answers at once."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
import threading
import warnings
from typing import Any, NoReturn

import click

from preposterior.cli.cache import cache
from preposterior.cli.completion import completion
from preposterior.cli.options import ARGUMENTS
from preposterior.cli.results import diff, report, show
from preposterior.cli.run import run
from preposterior.cli.studies import check, init, schema
from preposterior.errors import InputError, RunError, printable

_OBJECTS_PER_COLLECTION = 100_000
_SECONDS_TO_LEAVE_A_CALLBACK = 0.02

_EXIT_FAILURE = 1
_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130


class _Commands(click.Group):
    """The group of all subcommands. It sets up the process, and turns errors into messages and exit statuses."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as a process of its own, whose global settings are therefore free to change."""
        # Importing, compiling and planning make many objects and little garbage.
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)
        # Tasks fill the cores by themselves, and OpenBLAS's own threads spin for a while once it is loaded.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # After an interruption, Python's helper process warns of the workers' semaphores as it removes them.
        ignored = "ignore::UserWarning:multiprocessing.resource_tracker"
        # ArviZ warns of its own future when a sampler imports it, here or in a worker.
        os.environ.setdefault("PYTHONWARNINGS", f"{ignored},ignore::FutureWarning:arviz")
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        sys.unraisablehook = _repeat_swallowed_interrupt
        return super().__call__(*args, **kwargs)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = list(args)
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        """List the subcommands in the order in which they were given, where Click would sort them."""
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        """Run the subcommand. Exit with 2 for bad input, 1 for a failure and 130 for an interruption."""
        # A pipe on Windows has a narrow encoding, and Python would raise at the first character that it lacks.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        # A batch queue stops a job with SIGTERM. That too should save the work done.
        previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return super().invoke(ctx)
        except InputError as error:
            _exit_with_error(error, _EXIT_BAD_INPUT)
        except RunError as error:
            _exit_with_error(error, _EXIT_FAILURE)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            click.echo(f"Error: Cannot write the output: {error.strerror}.", err=True)
            # An orderly shutdown would try to write the output again.
            os._exit(_EXIT_FAILURE)
        except KeyboardInterrupt:
            _exit_interrupted(ctx.invoked_subcommand)
        finally:
            signal.signal(signal.SIGTERM, previous_handler)


def _repeat_swallowed_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that lands in a destructor or a callback from C, so it is sent again a moment later."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        # SIGINT may be ignored, as in a background job, but SIGTERM is always taken for an interrupt.
        threading.Timer(_SECONDS_TO_LEAVE_A_CALLBACK, signal.raise_signal, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(unraisable)


def _exit_with_error(error: Exception, status: int) -> NoReturn:
    lines = f"Error: {error}".split("\n")
    click.echo("\n".join(printable(line) for line in lines), err=True)
    sys.exit(status)


def _exit_interrupted(subcommand: str | None) -> NoReturn:
    if subcommand == "run":
        click.echo("Interrupted. Run again to resume.", err=True)
    else:
        click.echo("Interrupted.", err=True)
    # The work is saved. A sampler's native threads may still run, and Python cannot shut down under them.
    sys.stdout.flush()
    os._exit(_EXIT_INTERRUPTED)


@click.group(
    cls=_Commands,
    commands=[init, check, run, show, diff, report, cache, schema, completion],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="preposterior")
def main() -> None:
    """What will inspecting or monitoring this system teach us, and is it worth the cost?"""
