"""One table of measurements, with each column's kind, and its preparation."""
