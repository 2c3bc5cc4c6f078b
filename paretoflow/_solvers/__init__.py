"""The SQP method and IPOPT."""
