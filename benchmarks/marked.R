# Time an installed marked on a set of CJS models. Arguments: data file, file of phi and p formulas, output file.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(marked))
animals <- read.csv(arguments[1], colClasses = c(ch = "character"), stringsAsFactors = TRUE)
models <- read.csv(arguments[2])
quietly <- function(work) suppressMessages(invisible(capture.output(work)))
quietly({
  processed <- process.data(animals)
  design <- make.design.data(processed, parameters = list(
    Phi = list(static = c("weight", "region", "sex")),
    p = list(static = c("region", "sex"), time.varying = "td")
  ))
  for (row in seq_len(nrow(models))) {
    formulas <- list(Phi = list(formula = as.formula(models$phi[row])), p = list(formula = as.formula(models$p[row])))
    models$neg2loglik[row] <- crm(processed, design, model.parameters = formulas)$results$neg2lnl
  }
})
write.csv(models, arguments[3], row.names = FALSE)
