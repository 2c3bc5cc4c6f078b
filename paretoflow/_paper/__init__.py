"""The published formulation, as a baseline."""
