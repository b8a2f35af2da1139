"""Find the labels among all else that a file, a data frame or a sampler's object holds.

`tree` lists the variables of a source and `variables` picks one. `orient` and `columns` choose its
items, and `decode` turns their cells into chains. `doubts` knows what is often mistaken for draws.
"""
