# Time one chain of an installed multimark, and write its draws for the benchmark to judge.
# Arguments: family, data file, data type, p formula, phi formula, iterations, seed, output file.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(multimark))
histories <- as.matrix(read.csv(arguments[2])[, -1])
iterations <- as.integer(arguments[6])
set.seed(as.integer(arguments[7]))
has_h <- function(text) "h" %in% all.vars(as.formula(text))
kept <- c("pbeta", "delta", if (arguments[3] == "sometimes") "alpha", if (has_h(arguments[4])) "sigma2_zp")
setup <- processdata(histories, data.type = arguments[3])
common <- list(mms = setup, mod.p = as.formula(arguments[4]), iter = iterations, burnin = iterations %/% 20)
start <- Sys.time()
invisible(capture.output(
  fit <- if (arguments[1] == "closed") {
    do.call(multimarkClosed, c(common, list(parms = c(kept, "N"))))
  } else {
    kept <- c(kept, "phibeta", if (has_h(arguments[5])) "sigma2_zphi")
    do.call(multimarkCJS, c(common, list(mod.phi = as.formula(arguments[5]), parms = kept)))
  }
))
seconds <- as.numeric(Sys.time() - start, units = "secs")
write.csv(as.matrix(fit$mcmc), arguments[8], row.names = FALSE)
cat("\n", seconds, "\n")
