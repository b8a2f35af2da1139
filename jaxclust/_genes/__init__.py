"""`gene_modules`: from a table of genes by samples to modules, and what biologists do with them."""
