"""The stages of a sweep, as waves of tasks. Knows nothing of Dask."""
