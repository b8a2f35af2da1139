"""What goes where in a figure, and in which colour. `plot` and the report both draw from it."""
