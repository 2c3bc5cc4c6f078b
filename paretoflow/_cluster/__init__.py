"""Runs a plan's tasks on Dask."""
