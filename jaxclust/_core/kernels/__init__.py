"""The compiled code that counts tables, sums them and moves items."""
