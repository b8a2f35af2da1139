# Writes the R files that tests/_io/test_read_formats.py reads: Rscript make_r_files.R
z <- matrix((1:48 * 7L) %/% 5L %% 3L + 1L, 6, 8, byrow = TRUE)
genes <- c("ACT1", "G\u00e8ne", "HO", "TUB2", "CDC28", "GAL4", "URA3", "LEU2")
wide <- cbind(alpha = 1:6 / 7, `colnames<-`(z, sprintf("z[%d]", 1:8)))
mcmc <- function(x) structure(x, mcpar = c(1, 6, 1), class = "mcmc")
cube <- aperm(array(c(wide, wide), c(6, 9, 2)), c(1, 3, 2))
dimnames(cube) <- list(iteration = 1:6, chain = 1:2, variable = colnames(wide))
jags <- array(c(t(z), t(z)), c(8, 6, 2))
names(attr(jags, "dim")) <- c("", "iteration", "chain")
Fit <- setClass("Fit", representation(z = "matrix"))
gaps <- z
gaps[2, 3] <- NA

forms <- list(
  named = `colnames<-`(z, genes),
  frame = data.frame(iter = 1:6, wide, model = "dp"),
  factors = as.data.frame(lapply(as.data.frame(z), factor, levels = 3:1)),
  rows = lapply(1:6, function(m) z[m, ]),
  fit = list(call = quote(f(x)), mu = z / 7, k = 1:6, out = list(c = z + 0)),
  s4 = Fit(z = z),
  nimble = list(samples = list(chain1 = wide, chain2 = wide[, 9:1]), summary = wide[1:2, ] / 7),
  coda = structure(list(mcmc(wide), mcmc(wide)), class = "mcmc.list"),
  fits = list(list(z = z, mu = z / 7), list(z = z, mu = z / 7)),
  posterior = cube,
  rjags = list(z = structure(jags, class = "mcarray")),
  slices = array(c(z, z), c(6, 8, 2)),
  gaps = gaps,
  subsamples = list(c(b = 1, a = 2, c = 2), c(d = 5, a = 5)),
  truth = setNames(factor(c("x", "y", "x")), c("a", "b", "c")),
  meta = data.frame(kind = c("x", "y", "x"), size = 1:3 / 7, row.names = c("a", "b", "c")),
  helper = compiler::cmpfun(function(x) x + 1, list(optimize = 0))
)
environment(forms$helper) <- globalenv()
save(list = names(forms), envir = list2env(forms), file = "workspace.RData", compress = "xz")
saveRDS(z, "ascii.rds", ascii = TRUE, version = 2)
saveRDS(forms$coda, "coda.rds")
