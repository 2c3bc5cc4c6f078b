"""Runs a design in EPANET, and gives the verdict and the evidence."""
