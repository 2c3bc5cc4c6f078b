"""EPANET files in and out, and their replay in EPANET."""
