# Prints mgcv's criterion for each model that stress.py wrote to a folder, or NaN unless it converges.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
for (index in seq_len(as.integer(arguments[2])) - 1) {
  path <- file.path(arguments[1], index)
  lines <- readLines(paste0(path, ".txt"))
  formulas <- lapply(lines[-(1:2)], as.formula)
  data <- read.csv(paste0(path, ".csv"), stringsAsFactors = TRUE)
  criterion <- tryCatch({
    family <- eval(parse(text = lines[1]))
    fit <- suppressWarnings(gam(if (length(formulas) > 1) formulas else formulas[[1]], family, data, method = lines[2]))
    failed <- isFALSE(fit$converged) || isTRUE(fit$outer.info$conv != "full convergence")
    if (failed) NaN else fit$gcv.ubre
  }, error = function(error) NaN)
  cat(if (is.finite(criterion)) sprintf("%.12g", criterion) else "nan", "\n")
}
