"""From a table to groups: many short runs on subsamples, summarised by `estimate`."""
