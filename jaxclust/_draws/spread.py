"""Check draws in several processes at once, each reading only its own items."""

import io

import numpy as np

from jaxclust._draws.chain import Chain
from jaxclust._draws.numbering import DistinctLabels
from jaxclust._runtime.devices import Devices


def _exchange(devices: Devices, *arrays: np.ndarray) -> list[list[np.ndarray]]:
    """Each process's `arrays`."""
    packed = io.BytesIO()
    np.savez(packed, *arrays)
    return [[*np.load(io.BytesIO(m)).values()] for m in devices.exchange(packed.getvalue())]


def scan_together(chain: Chain, devices: Devices) -> tuple[np.ndarray, np.ndarray]:
    """`Chain.scan`, after which every process numbers each draw's labels alike."""
    n = chain.source.shape[1]
    devices.require_same(draws=(chain.source.shape, chain.source.dtype.kind, chain.rows))
    if devices.share(n) * (len(devices.each) - 1) >= n or chain.source.dtype.kind == "O":
        return chain.scan()  # too few items to go round, or labels that only Python can hold
    own = devices.own_items(n)
    with devices.together():
        held, cover = chain.scan(own)
    parts = _exchange(devices, chain.found.values, chain.found.counts, held)
    total = np.sum([held for *_, held in parts], axis=0)

    # A part that holds no item of a draw has only a stand-in for its labels.
    found = [(DistinctLabels(values, counts).split(), held) for values, counts, held in parts]
    labels = [
        np.unique(np.concatenate([each[m] for each, held in found if held[m] or not total[m]]))
        for m in range(len(total))
    ]
    chain.found = DistinctLabels(np.concatenate(labels), np.array([len(each) for each in labels]))

    covered = cover > 0
    for draw in np.flatnonzero((held == 1) & (total > 1)):  # too small only when seen in part
        covered |= chain.block(np.array([draw]), own, np.dtype(np.int32))[0] >= 0
    everywhere = np.ones(n, np.int8)
    for (uncovered,) in _exchange(devices, own.start + np.flatnonzero(~covered)):
        everywhere[uncovered] = 0
    return total, everywhere
