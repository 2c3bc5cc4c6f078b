"""Runs tasks on Dask, each as soon as its plan has the results that it needs."""
