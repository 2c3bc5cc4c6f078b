"""Weights, scalarisations, the Pareto filter and indicators. Knows nothing of water."""
