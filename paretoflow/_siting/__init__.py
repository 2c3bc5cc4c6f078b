"""Searches for the sites of valves and closures."""
