"""Short examples to copy from."""
