"""The plan of a sweep, its tasks and their scheduler. Only this package imports Dask."""
