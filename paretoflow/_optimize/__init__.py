"""Objectives, valve settings, the relaxation and the placement search."""
