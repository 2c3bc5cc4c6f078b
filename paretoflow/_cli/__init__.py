"""Arguments and progress; no logic."""

import os
import sys

from paretoflow._cluster.one_thread import ONE_THREAD

# Solvers are forks of the command, which is safe only while NumPy has started no threads.
if "numpy" not in sys.modules:
    os.environ.update(ONE_THREAD)
