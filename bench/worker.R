# Times mgcv or lme4, as worker.py times the Python fitters.
# Arguments: the folder of tables, how many to fit, and then the pairs name=value that fits.py lists.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
given <- split(sub("^[a-z]+=", "", arguments[-(1:2)]), sub("=.*", "", arguments[-(1:2)]))
is_lmer <- given$fitter == "lmer"
suppressMessages(if (is_lmer) library(lme4) else library(mgcv))
formulas <- lapply(given$formulas, as.formula)

read_table <- function(name) {
  path <- file.path(folder, name)
  values <- matrix(readBin(path, "double", file.size(path) / 8), ncol = 7)
  data <- setNames(as.data.frame(values), c("y", paste0("x", 0:5)))
  data[given$factors] <- lapply(data[given$factors], function(codes) factor(as.integer(codes)))
  if (!is.null(given$weights)) data$weight <- data[[given$weights]]
  data
}

fit <- function(data) {
  formula <- if (length(formulas) > 1) formulas else formulas[[1]]
  if (is_lmer) return(lmer(formula, data))
  family <- eval(parse(text = given$family))
  if (given$fitter == "gamm") {
    random <- setNames(list(as.formula(given$mixed[2])), given$mixed[1])
    return(gamm(formula, random, eval(parse(text = given$mixed[3])), family, data, method = "REML"))
  }
  threads <- as.integer(given$threads)
  if (given$fitter == "bam") {
    return(bam(formula, family, data, discrete = TRUE, nthreads = threads, rho = as.numeric(given$rho)))
  }
  control <- gam.control(nthreads = threads)
  if (is.null(given$weights)) return(gam(formula, family, data, method = "REML", control = control))
  gam(formula, family, data, weights = weight, method = "REML", control = control)
}

inspect <- function(model) {
  is_mixed <- given$fitter == "gamm"
  capture.output(print(summary(if (is_mixed) model$gam else model)))
  AIC(if (is_mixed) model$lme else model)
}

fitted_values <- function(model, data) {
  if (given$fitter == "bam") return(predict(model, data[1:min(20000, nrow(data)), ], type = "response", discrete = FALSE))
  values <- fitted(if (given$fitter == "gamm") model$gam else model)
  if (is.matrix(values)) values[, 2] <- 1 / values[, 2]  # gaulss gives the precision, and fastgam the sd
  values
}

seconds_of <- function(work) {
  start <- Sys.time()
  force(work)
  as.numeric(Sys.time() - start, units = "secs")
}

model <- if (file.exists(file.path(folder, "training"))) fit(read_table("training"))
for (index in seq_len(as.integer(arguments[2])) - 1) {
  data <- read_table(index)
  if (is.null(model)) {
    cat(seconds_of(result <- suppressWarnings(fit(data))), seconds_of(inspect(result)), "\n")
    values <- fitted_values(result, data)
  } else {
    cat(seconds_of(result <- predict(model, data, type = "response", se.fit = TRUE)), "nan\n")
    values <- result$fit + result$se.fit
  }
  writeBin(as.numeric(values), file.path(folder, paste0(index, if (is_lmer) ".lmer" else ".mgcv")))
  rm(data, result, values)
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
cat(1024 * as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))), "\n")
