# Fit g0 and sigma, half-normal, at proximity detectors with an installed secr. Prints log D a km2 and the seconds.
# Argument: the folder of detections.csv, traps.csv and mask.csv (in metres), in which every trap always worked.
folder <- commandArgs(trailingOnly = TRUE)[1]
suppressMessages(library(secr))
table_of <- function(name) read.csv(file.path(folder, paste0(name, ".csv")))
stations <- table_of("traps")
cells <- table_of("mask")
traps <- read.traps(data = data.frame(x = stations$x, y = stations$y, row.names = stations$trap), detector = "proximity")
seen <- make.capthist(table_of("detections")[1:4], traps, noccasions = sum(startsWith(names(stations), "occ")))
mask <- read.mask(data = cells, spacing = min(diff(sort(unique(cells$x)))))
start <- Sys.time()
fit <- secr.fit(seen, mask = mask, trace = FALSE, ncores = 1)
cat("\n", coef(fit)["D", "beta"] + log(100), as.numeric(Sys.time() - start, units = "secs"), "\n")
