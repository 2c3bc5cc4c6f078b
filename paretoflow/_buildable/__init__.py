"""Real valves with round settings, found on our own hydraulics, that hold on unseen days."""
