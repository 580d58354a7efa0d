"""Drivers and workers, each a process of its own. They are forked from one that has imported everything, which saves
seconds at each of a thousand restarts.
"""

import multiprocessing
import os
from contextlib import suppress

from servers import ON_LOOPBACK

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["faults.preloaded", __name__])


def _drive(arguments, folder, errors):
    from preposterior.cli.main import main

    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(errors.fileno(), 2)
    main(arguments)


def _work(address):
    from distributed.cli.dask_worker import main

    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    main([address, "--nthreads", "1", "--no-nanny", *ON_LOOPBACK])


class Driver:
    """The command `preposterior run`. `excuses` are the messages with which the faults so far allow it to fail."""

    def __init__(self, folder, *options):
        self.excuses = []
        self.was_stopped = False
        self._errors = b""
        # Its messages come through a pipe, which a full disk does not stop.
        self._pipe, writing_end = _CONTEXT.Pipe(duplex=False)
        os.set_blocking(self._pipe.fileno(), False)
        arguments = ["run", "--no-report", "--json", *map(str, options)]
        self.process = _CONTEXT.Process(target=_drive, args=(arguments, folder, writing_end), daemon=True)
        self.process.start()
        writing_end.close()

    def errors(self):
        """Return what it has written to standard error so far."""
        with suppress(BlockingIOError):
            while more := os.read(self._pipe.fileno(), 2**16):
                self._errors += more
        return self._errors.decode(errors="replace")


def start_worker(address):
    process = _CONTEXT.Process(target=_work, args=(address,), daemon=True)
    process.start()
    return process
