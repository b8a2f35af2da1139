"""A loss bound to draws or to a similarity matrix."""
