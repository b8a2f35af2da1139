"""FCS, the format of flow and mass cytometers, by FlowIO."""

import re
import warnings

from jaxclust._io.sheet import Reading, Sheet
from jaxclust._io.source import Source, extra, parsing

_OF_THE_RUN = re.compile(
    r"hdr-t|time ?(stamp|[ml]sw)?|(event|cell|file)[ _]?(length|number|num|no|#|id|count)",
    re.IGNORECASE,
)
"""Channels that say when and how an event was recorded, and measure nothing of the cell."""


def read_fcs(source: Source, reading: Reading) -> Sheet:
    """A row for each event and a column for each channel, on its linear scale."""
    flowio = extra("flowio", "fcs", "FCS files")
    stream = source.held(copies=8).stream
    with parsing("an FCS file"), warnings.catch_warnings(action="ignore"):
        # Many instruments give the end of the data one byte late.
        events = flowio.FlowData(stream, ignore_offset_error=True)
        values = events.as_array()
        if len(values) != events.event_count:
            raise EOFError(f"it has {len(values):,} of its {events.event_count:,} events")
    channels = events.pnn_labels
    pairs = zip(channels, events.pns_labels, strict=True)
    if stains := [f"{name} is {stain}" for name, stain in pairs if stain.strip() not in ("", name)]:
        reading.notes.append(", ".join(stains))
    if {"spill", "spillover"} & {*events.text}:
        reading.notes.append("its spillover matrix was not applied")
    return Sheet(values, columns=channels, annotations=[*filter(_OF_THE_RUN.fullmatch, channels)])
