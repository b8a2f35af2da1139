"""`fit`: from a table to a mixture model's chains, an estimate and a folder of results."""
