"""EPANET's verdict on a design, and the corrections that follow from it."""
