"""Offers the public functions and the commands, and answers questions after a run."""
