# Time one chain of an installed SPIM on single cameras, and write its draws for the benchmark to judge.
# Arguments: the folder of detections.csv, traps.csv and polygon.csv (in km); iterations; seed; output file.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(SPIM))
table_of <- function(name) read.csv(file.path(arguments[1], paste0(name, ".csv")))
seen <- table_of("detections")
traps <- table_of("traps")
occasions <- sum(startsWith(names(traps), "occ"))
known <- unique(seen$animal[seen$known == 1])
side_of <- function(side) {
  own <- seen[seen$side == side, ]
  animals <- union(known, own$animal)
  found <- array(0, c(length(animals), nrow(traps), occasions))
  found[cbind(match(own$animal, animals), match(own$trap, traps$trap), own$occasion)] <- 1
  found
}
data <- list(
  both = side_of("B"), left = side_of("L"), right = side_of("R"), IDknown = seq_along(known), K = occasions,
  X = cbind(traps$x, traps$y, 1), vertices = as.matrix(table_of("polygon"))
)
iterations <- as.integer(arguments[2])
set.seed(as.integer(arguments[3]))
start <- Sys.time()
invisible(capture.output(fit <- mcmc.2side(
  data, niter = iterations, nburn = iterations %/% 20, nthin = 1, M = 125, swap = 10, swap.tol = 2,
  inits = list(psi = 0.45, lam01 = 0.0085, lam02 = 0, sigma = 0.8), storeLatent = FALSE,
  proppars = list(lam01 = 0.003, lam02 = 0.003, sigma = 0.1, sx = 0.75, sy = 0.75)
)))
seconds <- as.numeric(Sys.time() - start, units = "secs")
draws <- as.data.frame(fit$out)
write.csv(draws[sapply(draws, function(x) length(unique(x)) > 1)], arguments[4], row.names = FALSE)
cat("\n", seconds, "\n")
