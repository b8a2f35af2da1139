"""The figures printed in Fritsch and Ickstadt (2009) and, where marked, in Fritsch (2010).

A row holds one figure for each of its table's columns, or fewer; None where none is printed.
"""

Row = tuple[float | None, ...]

ESTIMATORS = ("MAP", "MinBinder", "MPEAR", "Medvedovic", "EM and BIC", "Relabel", "estimate")
"""Under "EM and BIC" the papers print MCLUST. Under "Relabel" the figures are the thesis's."""

BINDER: dict[tuple[str, float], Row] = {  # Table 2, with the thesis's greedy steps fourth
    ("all", 0.5): (21527, 21561, 21544, 21544),
    ("all", 1.0): (24477, 24457, 24315, 24295),
    ("all", 1.5): (10087, 8842, 8639, 8629),
    ("all", 2.0): (4465, 3843, 3739, 3735),
    ("half", 0.5): (5368, 5378, 5366, 5365, 5363),
    ("half", 1.0): (6112, 6095, 6075, 6070, 6062),
    ("half", 1.5): (2487, 2175, 2143, 2142, 2141),
    ("half", 2.0): (1016, 913, 895, 895, 894),
}

CLUSTERS: dict[tuple[str, float], Row] = {  # Table 3
    ("equal", 0.5): (1.0, 1.4, 6.5, 1.0, 1.0, 1.1),
    ("equal", 1.0): (1.0, 5.2, 3.4, 1.0, 1.0, 1.1),
    ("equal", 1.5): (1.0, 89.1, 12.7, 6.6, 3.4, 8.2),
    ("equal", 2.0): (8.1, 23.7, 12.2, 8.0, 8.0, 8.1),
    ("unequal", 0.5): (1.0, 2.5, 5.9, 1.0, 1.0, 1.6),
    ("unequal", 1.0): (1.0, 35.1, 4.8, 1.1, 1.1, 2.8),
    ("unequal", 1.5): (1.7, 72.2, 14.3, 5.2, 4.6, 7.5),
    ("unequal", 2.0): (8.1, 23.6, 13.4, 7.5, 8.2, 8.2),
    ("equal", 0.0): (1.0, 1.0, 7.8, 1.0, 1.0, 1.0),
    ("singletons", 2.0): (1.0, 1.0, 7.7, 1.0, 4.3, 1.0),
}

SIZES: dict[float, Row] = {  # Table 4: MPEAR's singletons and clusters of over 10, then MinBinder's
    0.5: (2.5, 2.2, 0.1, 1.0),
    1.0: (0.2, 3.0, 1.6, 2.2),
    1.5: (2.0, 8.1, 66.5, 8.9),
    2.0: (3.8, 8.0, 12.1, 8.0),
}

SIMULATION_ARI: dict[tuple[str, float], Row] = {  # Table 7, and the thesis's Table D.1
    ("standard", 1.5): (0.0, 0.485, 0.601, 0.476, None, 0.586),
    ("gamma b, v", 1.5): (0.0, 0.393, 0.568, 0.456, None, 0.547),
    ("vague alpha", 1.5): (0.0, 0.414, 0.547, 0.326, None, 0.423),
    ("fixed alpha", 1.5): (0.0, 0.428, 0.592, 0.550, None, 0.593),
    ("standard", 2.0): (0.836, 0.824, 0.837, 0.833, None, 0.835),
    ("gamma b, v", 2.0): (0.784, 0.793, 0.821, 0.827, None, 0.829),
    ("vague alpha", 2.0): (0.838, 0.826, 0.840, 0.835, None, 0.838),
    ("fixed alpha", 2.0): (0.831, 0.820, 0.831, 0.836, None, 0.837),
}

GALACTOSE_ARI = {  # Tables 5 and 6, and the thesis's Table 5.5
    ("standard", "mean"): (0.952, 0.952, 0.952, 0.952, 0.937),
    ("standard", "replicates"): (0.903, 0.906, 0.908, 0.907, 0.841),
    ("gamma b, v", "mean"): (0.960, 0.966, 0.966, 0.960, 0.937),
    ("gamma b, v", "replicates"): (0.908, 0.802, 0.815, 0.895, 0.841),
    ("full", "mean"): (0.965, 0.965, 0.965, 0.960, 0.937, 0.965),
    ("full", "replicates"): (0.922, 0.850, 0.878, 0.913, 0.841, 0.866),
}

LEUKEMIA_CLUSTERS = (3, 6, 4, None, None, 3)
"""As the thesis's section 5.5.2 describes them. MAP recovers the subtypes exactly."""

IRIS_CLUSTERS = {  # the thesis's section 5.5.4 and Table 5.6
    "full": (2, 2, 2, 2, 2, 2),
    "full, hyperpriors": (3, 4, 4, 3, None, 4),
}

VIRGINICA_SUBGROUP = (6, 8, 18, 19, 23, 26, 30, 31, 32)
"""Numbered from 1 within the species."""
