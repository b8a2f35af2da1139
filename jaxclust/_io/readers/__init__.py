"""One module for each format. A reader only turns its format into arrays and tables."""
