"""The command `paretoflow`."""

import os
import sys

from paretoflow._cluster.solver_handle import ONE_THREAD


def start() -> int:
    # Solvers are forks of the command, which is safe only while NumPy has started no threads.
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)
    from paretoflow._interface.main import main

    return main()


if __name__ == "__main__":
    raise SystemExit(start())
