"""The `exapen` program for `.nl` files, as the script that `pip` installs."""

import signal
import sys

from . import _native


def main() -> int:
    # The program answers Ctrl-C with its best point. Python's handler would raise after that.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run_program(sys.argv[1:])
