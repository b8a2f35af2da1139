# Writes R's files in which draws stand beside code, or are stored in another shape.
z <- matrix((1:48 * 7) %/% 5 %% 3 + 1, 6, 8, byrow = TRUE)
cells <- paste0("cell_", letters[1:8])
compiled <- compiler::cmpfun(function(x, ...) {
  for (i in seq_along(x)) x[i] <- switch(class(x), numeric = x[i] + i, (function(a) a)(0))
  structure(list(x, y ~ x), class = "fit")
})
promised <- (function(n, unused) function(x) x + n)(2)
of_base <- Negate(is.null)
bytes <- as.raw(c(0, 10, 255))
fit <- lm(y ~ x, data.frame(x = 1:9 / 7, y = sin(1:9)))
last <- 1:3
save(compiled, promised, of_base, bytes, fit, z, last, file = "code.RData", compress = "xz")
save(compiled, bytes, z, file = "code_ascii.RData", ascii = TRUE, compress = "xz")

dice <- array(t(z), c(8, 3, 2, 1), list(cells, paste0("R", 1:3), c("KM", "PAM"), "3"))
gaps <- dice
gaps[2, 1, 1, 1] <- NA
memberships <- lapply(1:6, function(m) outer(z[m, ], 1:3, "==") * 1)
members <- lapply(1:6, function(m) unname(split(1:8, z[m, ])))
by_name <- lapply(1:6, function(m) split(cells, z[m, ]))
indicators <- simplify2array(memberships)
falling <- 12:1
kinds <- data.frame(kind = rep(c("x", "y"), 4), size = 1:8 / 7, K = t(z))
measured <- data.frame(t0 = c(0.5, NA, 2), t1 = c(1L, 4L, 2L), row.names = cells[1:3])
save(dice, gaps, memberships, members, by_name, indicators, falling, kinds, measured,
     file = "shapes.RData", compress = "xz")
