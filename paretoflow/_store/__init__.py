"""Keeps a study's points in Zarr, and reads them back."""
