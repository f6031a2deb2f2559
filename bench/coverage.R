# For each table of 400 rows in a file: what coverage.py measures. Arguments: the file, the family, the formula.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mgcv))
tables <- read.csv(arguments[1])
for (data in split(tables, tables$table)) {
  fit <- gam(as.formula(arguments[3]), arguments[2], data, method = "REML")
  whole <- predict(fit, se.fit = TRUE)
  term <- predict(fit, type = "terms", terms = "s(x2)", se.fit = TRUE)
  covered <- function(found, truth) mean(abs(c(found$fit) - truth) <= qnorm(0.975) * c(found$se.fit))
  rejected <- summary(fit)$s.table["s(x3)", "p-value"] < 0.05
  cat(covered(whole, data$eta), covered(term, data$truth), 1 * rejected, 1 * fit$converged, "\n")
}
