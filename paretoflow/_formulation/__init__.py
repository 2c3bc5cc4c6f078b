"""The limits, each in a file of its own, and the variables of the problem with ideal valves."""
