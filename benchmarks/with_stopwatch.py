"""The command on threads. Its first argument names a file for the seconds that the workers spent on chunks."""

import atexit
import sys
import time
from pathlib import Path

from preposterior.cli.main import main
from preposterior.engine.cluster import tasks

carry_out, spans, path = tasks.carry_out, [], Path(sys.argv.pop(1))


def timed(pieces):
    # The thread's own clock leaves out any wait for the interpreter's lock.
    began = time.thread_time()
    outcomes = carry_out(pieces)
    spans.append(time.thread_time() - began)
    return outcomes


tasks.carry_out = timed
atexit.register(lambda: path.write_text(str(sum(spans))))
main()
