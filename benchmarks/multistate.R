# Time an installed marked on a multi-state model with rates by state. Argument: a MARK file with states 1, 2 and 3.
suppressMessages(library(marked))
rows <- read.table(commandArgs(trailingOnly = TRUE)[1], colClasses = c("character", "numeric", "NULL"))
names(rows) <- c("ch", "freq")
by_state <- list(formula = ~stratum)
formulas <- list(S = by_state, p = by_state, Psi = list(formula = ~ -1 + stratum:tostratum))
seconds <- system.time(suppressMessages(invisible(capture.output({
  processed <- process.data(rows, model = "hmmMSCJS", strata.labels = c("1", "2", "3"))
  fit <- crm(processed, make.design.data(processed), model.parameters = formulas)
}))))[["elapsed"]]
cat(sprintf("%.6f %.3f\n", fit$results$neg2lnl, seconds))
