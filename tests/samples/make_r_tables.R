# Makes tables.RData: R's sparse matrices, and names and numbers that are easy to misread.
library(Matrix)

dense <- matrix(c(1, 0, 0, 2, 3, 0), 2, dimnames = list(c("a", "b"), c("x", "y", "z")))
by_column <- as(dense, "CsparseMatrix")
by_row <- as(dense, "RsparseMatrix")
triplets <- as(dense, "TsparseMatrix")
pattern <- as(by_column, "nMatrix")
symmetric <- forceSymmetric(as(matrix(c(1, 2, 2, 3), 2), "CsparseMatrix"))
cells <- by_column
colnames(cells) <- c("AAACCTGAGA-1", "AAACCTGAGC-1", "AAACCTGAGG-1")
entrez <- data.frame(
  big = bit64::as.integer64(c("5000000000", NA, "7")),
  site = factor(c(1, 2, 2)),
  row.names = c(7157L, 672L, 100000L)
)
numbered <- matrix(c(0.5, 1.5, 2.5, 3.5), 2)
rownames(numbered) <- c(100000L, 200000L)
rm(dense)
save(list = ls(), file = "tables.RData")
