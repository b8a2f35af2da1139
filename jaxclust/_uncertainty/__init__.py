"""How sure a clustering is: its items, its clusters, the whole, and the chains behind it."""
