# Fits the sweep's cases with mgcv, as sweep.py does with fastgam.
# Arguments: a folder, mgcv's own threads, and the side of the lattice of regions.
# Each line of its input describes a case, whose table is in the folder. It answers with the seconds, and leaves
# the linear predictors there.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.list(setNames(as.integer(arguments[-1]), c("threads", "side")))

cells <- seq_len(numbers$side^2) - 1
distances <- as.matrix(dist(cbind(cells %/% numbers$side, cells %% numbers$side)))
neighbours <- setNames(lapply(cells + 1, function(cell) unname(which(distances[cell, ] == 1))), cells)
boundary <- list(list(x2 = c(-0.05, 1.05, 1.05, -0.05), x0 = c(-0.05, -0.05, 1.05, 1.05)))
soap_knots <- expand.grid(x2 = seq(0.1, 0.9, 0.2), x0 = seq(0.1, 0.9, 0.2))

# A description has the function, the family, `discrete`, the correlation, and then the formulas.
fit_and_inspect <- function(description, data) {
  family <- eval(parse(text = description[2]))
  formulas <- lapply(description[-(1:4)], as.formula)
  formula <- if (length(formulas) > 1) formulas else formulas[[1]]
  knots <- if (any(grepl("'so'", description))) soap_knots
  mixed <- NULL
  fit <- if (description[1] == "bam") {
    bam(formula, family, data, discrete = as.logical(description[3]), nthreads = numbers$threads)
  } else if (description[1] == "gamm") {
    correlation <- eval(parse(text = description[4]))
    method <- if (family$family == "gaussian") "REML" else "ML"  # which are fastgam's defaults
    mixed <- gamm(formula, list(subject = ~1), correlation, family, data, method = method, verbosePQL = FALSE)
    mixed$gam
  } else if ("event" %in% names(data)) {
    gam(formula, family, data, weights = event, method = "REML")
  } else {
    gam(formula, family, data, knots = knots, method = "REML")
  }
  capture.output(print(summary(fit)))
  if (is.null(mixed)) AIC(fit) else AIC(mixed$lme)
  fit
}

input <- file("stdin", open = "r")
while (length(line <- readLines(input, n = 1))) {
  data <- read.csv(file.path(arguments[1], "table.csv"))
  data <- transform(data, g = factor(g), subject = factor(subject), region = factor(region, cells))
  start <- Sys.time()
  fit <- suppressWarnings(fit_and_inspect(strsplit(line, "\t")[[1]], data))
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  writeBin(as.numeric(predict.gam(fit, data, type = "link")), file.path(arguments[1], "predictors"))
  cat(seconds, "\n")
  flush(stdout())
}
