"""The question, resolved against the network and checked."""
