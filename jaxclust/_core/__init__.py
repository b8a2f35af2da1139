"""The three sums of every loss and their gains: the kernels, and the tables that they count."""
