# One timed call of salso. Usage: Rscript salso.R DRAWS.bin M N TASK SETTINGS OUT.bin
# DRAWS.bin holds int32 labels, item by item. Prints seconds and peak bytes.
args <- commandArgs(trailingOnly = TRUE)
m <- as.integer(args[2])
n <- as.integer(args[3])
draws <- matrix(readBin(args[1], "integer", m * n), m, n)
suppressMessages(library(salso))
set.seed(1)

losses <- list(pear = omARI(), vi = VI(), binder = binder())
settings <- if (args[5] == "lean") {
  list(nRuns = parallel::detectCores(), maxZealousAttempts = 0)
} else {
  list()
}
start <- Sys.time()
result <- if (args[4] == "psm") {
  psm(draws)
} else {
  suppressWarnings(do.call(salso, c(list(draws, loss = losses[[args[4]]]), settings)))
}
seconds <- as.numeric(Sys.time() - start, units = "secs")

if (args[4] != "psm") writeBin(as.integer(result), args[6])
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
cat(seconds, 1024 * as.numeric(gsub("\\D", "", peak)), "\n")
