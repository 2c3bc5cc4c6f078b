"""Measures what docs/benchmarks.md reports. Run `python -m benchmarks --help`."""
