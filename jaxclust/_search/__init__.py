"""Find the best clustering: one file a method, and one driver for seeds, time and progress."""
