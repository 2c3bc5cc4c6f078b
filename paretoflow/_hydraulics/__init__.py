"""Solves and differentiates a network's heads and flows with our own compiled code."""
