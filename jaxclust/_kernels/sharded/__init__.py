"""Scoring and moves in portable JAX, with the items sharded: for a GPU, or for several devices."""
