"""Reads, writes and runs EPANET files, with or without a design's valves."""
