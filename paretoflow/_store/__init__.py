"""The Zarr store and the result read from it."""
