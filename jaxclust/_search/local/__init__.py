"""The method "greedy": a multi-start iterated local search."""
