"""The colours of clusters, and the scales of numbers."""

from typing import Any

import numpy as np

OKABE_ITO = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
"""Colour-blind readers can tell these apart."""

_MORE = """
    #660099 #555500 #771122 #FF1166 #11EE77 #CC77FF #559900 #FFAA88 #005555 #CC0099 #BBCC88 #663366
    #0066EE #33DDDD #BBAAFF #AA6655 #BB1122 #99DD33 #006611 #AA8833 #8866BB #BB3366 #FF7788 #66DD99
    #884400 #EEBBCC #003399 #778855 #AAAA11 #3399FF #FF66BB #338899
"""
"""Each is the muted colour that lies farthest, in CIELAB, from white, grey and those before it."""

COLOURS = (*OKABE_ITO, *_MORE.split())
GREY = "#999999"

SIMILARITY = ("#ffffff", "#b5dfd0", "#4fb0c6", "#2269ac", "#0b1f5c")
"""Ever darker, so that they read without colour."""

SUPPORT = ("#4a0a22", "#a3182c", "#e0582f", "#f5b453", "#a6c8df")
"""Doubt is dark and warm, so that it stands out from the sure items."""

SIGNED = ("#1c5599", "#7fb2d6", "#f7f7f7", "#ee9a78", "#a8162b")


def colour(rank: int) -> str:
    """That of the cluster which is `rank`-th by size, from 0."""
    return COLOURS[rank] if rank < len(COLOURS) else GREY


def rgb(colours: Any) -> np.ndarray:
    """(len(colours), 3) bytes."""
    return np.array([list(bytes.fromhex(text[1:])) for text in colours], np.uint8)


def ramp(stops: tuple[str, ...], steps: int) -> np.ndarray:
    """(steps, 3) bytes that run evenly through `stops`."""
    at, known = np.linspace(0, 1, steps), np.linspace(0, 1, len(stops))
    return np.array([np.interp(at, known, part) for part in rgb(stops).T]).T.round().astype("u1")
