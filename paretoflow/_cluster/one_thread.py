"""The environment that keeps numerical libraries to one thread. They read it as they load."""

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
