# Times mgcv or lme4, as worker.py times the Python fitters.
# Arguments: folder of tables, how many to fit, mgcv's own threads, the fitter, the family, the formulas;
# and for gamm the grouping, its effects and the correlation.
arguments <- commandArgs(trailingOnly = TRUE)
is_lmer <- arguments[4] == "lmer"
suppressMessages(if (is_lmer) library(lme4) else library(mgcv))
folder <- arguments[1]
formulas <- lapply(if (arguments[4] == "gamm") arguments[6] else arguments[-(1:5)], as.formula)

read_table <- function(name) {
  path <- file.path(folder, name)
  values <- matrix(readBin(path, "double", file.size(path) / 8), ncol = 7)
  data <- setNames(as.data.frame(values), c("y", paste0("x", 0:5)))
  if (is_lmer) data[-(1:2)] <- lapply(data[-(1:2)], function(codes) factor(as.integer(codes)))
  data
}

fit <- function(data) {
  formula <- if (length(formulas) > 1) formulas else formulas[[1]]
  if (is_lmer) return(lmer(formula, data))
  family <- eval(parse(text = arguments[5]))
  if (arguments[4] == "gamm") {
    random <- setNames(list(as.formula(arguments[8])), arguments[7])
    data[[arguments[7]]] <- factor(data[[arguments[7]]])
    return(gamm(formula, random, eval(parse(text = arguments[9])), family, data, method = "REML")$gam)
  }
  threads <- as.integer(arguments[3])
  if (arguments[4] == "bam") return(bam(formula, family, data, discrete = TRUE, nthreads = threads))
  gam(formula, family, data, method = "REML", control = gam.control(nthreads = threads))
}

model <- if (file.exists(file.path(folder, "training"))) fit(read_table("training"))
for (index in seq_len(as.integer(arguments[2])) - 1) {
  data <- read_table(index)
  start <- Sys.time()
  result <- if (is.null(model)) fit(data) else predict(model, data, type = "response", se.fit = TRUE)
  cat(as.numeric(Sys.time() - start, units = "secs"), "\n")
  values <- if (is.null(model)) fitted(result) else result$fit + result$se.fit
  if (arguments[4] == "bam") values <- predict(result, data[1:20000, ], type = "response", discrete = FALSE)
  if (is.matrix(values)) values[, 2] <- 1 / values[, 2]  # gaulss gives the precision, and fastgam the sd
  writeBin(as.numeric(values), file.path(folder, paste0(index, if (is_lmer) ".lmer" else ".mgcv")))
  rm(data, result, values)
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
cat(1024 * as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))), "\n")
