# Time gmultmix of an installed unmarked, with its compiled engine and its built-in removal protocol.
# Argument: a file with one row a site and primary period. Prints the AIC and the seconds of the fit alone.
suppressMessages(library(unmarked))
visits <- read.csv(commandArgs(trailingOnly = TRUE)[1])
periods <- split(visits, visits$primary)
frame <- unmarkedFrameGMM(
  y = do.call(cbind, lapply(periods, function(rows) as.matrix(rows[c("pass1", "pass2", "pass3")]))),
  siteCovs = periods[[1]]["woody"],
  yearlySiteCovs = list(date = sapply(periods, function(rows) rows$date)),
  numPrimary = length(periods),
  type = "removal"
)
seconds <- system.time(fit <- suppressWarnings(gmultmix(~woody, ~1, ~date, frame, engine = "C")))[["elapsed"]]
cat("\n", format(fit@AIC, digits = 12), seconds, "\n")
