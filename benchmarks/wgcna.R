# WGCNA's modules, as its tutorial finds them. Usage: Rscript wgcna.R LOGS.csv LABELS.txt
# LOGS.csv has a named row for each gene. It prints the seconds that blockwiseModules took.
suppressMessages(library(WGCNA))
paths <- commandArgs(trailingOnly = TRUE)
logs <- t(as.matrix(read.csv(paths[1], row.names = 1)))
seconds <- system.time(found <- blockwiseModules(
  logs, power = 12, networkType = "signed", minModuleSize = 30, mergeCutHeight = 0.25,
  numericLabels = TRUE
))[["elapsed"]]
writeLines(as.character(found$colors - 1), paths[2])
cat("\n", seconds, "\n")
