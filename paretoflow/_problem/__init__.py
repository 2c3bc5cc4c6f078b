"""States the question: options, limits and objectives, resolved against the network."""
