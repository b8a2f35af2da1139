"""Tables, move gains and PSM blocks: the only part that knows of block sizes and platforms."""
