"""What a finished design asks of its valves, what else it changes, and whether it pays."""
