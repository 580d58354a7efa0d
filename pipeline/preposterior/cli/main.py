"""The `preposterior` command. Its subcommands import the library late, so that `--help` answers at once."""

import atexit
import errno
import gc
import os
import signal
import sys
from typing import Any

import click

from preposterior.cli.cache import cache
from preposterior.cli.completion import completion
from preposterior.cli.results import report, show
from preposterior.cli.run import run
from preposterior.cli.studies import check, init, schema
from preposterior.errors import InputError, RunError, printable

_OBJECTS_PER_COLLECTION = 100_000


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """As a process of its own. Importing, compiling and planning make many objects and little garbage."""
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)
        # Tasks fill the cores by themselves, and OpenBLAS's own threads spin for a while once it is loaded.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        return super().__call__(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        """Exit with 2 for bad input, 1 for a failure and 130 for an interruption."""
        # A batch queue stops a job with SIGTERM. That too should save the work done.
        earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return super().invoke(ctx)
        except (InputError, RunError) as error:
            click.echo("\n".join(map(printable, f"Error: {error}".split("\n"))), err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            click.echo(f"Error: Cannot write the output: {error.strerror}.", err=True)
            # Shutting down would try to write it again.
            os._exit(1)
        except KeyboardInterrupt:
            click.echo("Interrupted." + " Run again to resume." * (ctx.invoked_subcommand == "run"), err=True)
            # The work is saved. A sampler's native threads may still run, and Python cannot shut down under them.
            sys.stdout.flush()
            os._exit(130)
        finally:
            signal.signal(signal.SIGTERM, earlier)


@click.group(
    cls=_Commands,
    commands=[init, check, run, show, report, cache, schema, completion],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="preposterior")
def main() -> None:
    """What will inspecting or monitoring this system teach us, and is it worth the cost?"""
