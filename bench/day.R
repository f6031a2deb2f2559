# Fits one day's models with mgcv, as day_worker.py does with fastgam.
# Arguments: the folder to which day.py wrote the models and their tables, and how many there are.
# For each model it prints the seconds, and writes the linear predictors.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
paths <- file.path(arguments[1], seq_len(as.integer(arguments[2])) - 1)

# The lines of a description are the function, the family, the method, `select`, and then the formulas.
fit_and_inspect <- function(description, data) {
  family <- eval(parse(text = description[2]))
  method <- description[3]
  select <- as.logical(description[4])
  formulas <- lapply(description[-(1:4)], as.formula)
  formula <- if (length(formulas) > 1) formulas else formulas[[1]]
  fit <- if (description[1] == "bam") {
    bam(formula, family, data)
  } else if ("event" %in% names(data)) {
    gam(formula, family, data, weights = event, method = method, select = select)
  } else {
    gam(formula, family, data, method = method, select = select)
  }
  capture.output(print(summary(fit)))
  AIC(fit)
  fit
}

for (path in paths) {
  description <- readLines(paste0(path, ".txt"))
  data <- read.csv(paste0(path, ".csv"), stringsAsFactors = TRUE)
  start <- Sys.time()
  fit <- fit_and_inspect(description, data)
  cat(as.numeric(Sys.time() - start, units = "secs"), "\n")
  writeBin(as.numeric(predict(fit, data, type = "link")), paste0(path, ".mgcv"))
}
