"""Find the labels among all else that a file, a data frame or a sampler's object holds.

`variables` picks one variable of a source. `orient` and `columns` choose its items, and `decode`
turns their cells into chains.
"""
