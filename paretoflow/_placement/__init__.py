"""Where valves go."""
