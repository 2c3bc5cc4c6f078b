"""Finds the best settings for valves at given sites."""
