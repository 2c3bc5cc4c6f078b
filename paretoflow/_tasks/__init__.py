"""What workers do. Each task and its result is a small frozen type."""
