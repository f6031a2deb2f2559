# Prints what is stored of one fit, a quantity to a line. make.py appends the data and the calls.
suppressMessages(library(mgcv))
options(contrasts = c("contr.treatment", "contr.treatment"))
tight <- gam.control(epsilon = 1e-11, mgcv.tol = 1e-12, newton = list(conv.tol = 1e-10))

write_out <- function(name, quantities) {
  for (quantity in names(quantities)) {
    values <- quantities[[quantity]]
    if (length(values) && !anyNA(values)) {
      cat(name, quantity, if (is.numeric(values)) sprintf("%.8g", values) else values, sep = "\t")
      cat("\n")
    }
  }
}

record <- function(name, fit, new) {
  s <- summary(fit)
  link <- predict(fit, new, se.fit = TRUE)
  response <- predict(fit, new, type = "response", se.fit = TRUE)
  quantities <- list(
    n_coef = length(coef(fit)), labels = rownames(s$s.table),
    link = link$fit, link_se = link$se.fit, response = response$fit, response_se = response$se.fit,
    unconditional_se = if (!is.null(fit$Vc)) predict(fit, new, se.fit = TRUE, unconditional = TRUE)$se.fit,
    edf = s$edf, ref_df = s$s.table[, 2], statistic = s$s.table[, 3], p_value = s$s.table[, 4],
    parametric = s$p.coeff, parametric_p_value = s$p.pv, sp = fit$sp, scale = fit$sig2,
    criterion = fit$gcv.ubre, deviance = fit$deviance, null_deviance = fit$null.deviance, r_squared = s$r.sq,
    theta = if (inherits(fit$family, "extended.family") && !is.null(fit$family$getTheta)) fit$family$getTheta(TRUE),
    log_likelihood = logLik(fit), aic = AIC(fit), bic = BIC(fit)
  )
  write_out(name, quantities)
}

# The Hessian of REML in the log smoothing parameters, by central differences.
record_hessian <- function(name, formula, family, rows) {
  fit <- function(sp = NULL) gam(formula, family, rows, control = tight, sp = sp)
  optimum <- log(fit()$sp)
  steps <- list(ndeps = rep(0.02, length(optimum)))
  write_out(name, list(hessian = optimHess(optimum, function(at) fit(exp(at))$gcv.ubre, control = steps)))
}

record_tools <- function(name, small, large) {
  set.seed(1)
  nested <- anova(small, large, test = if (large$scale.estimated) "F" else "Chisq")
  basis <- k.check(large)
  write_out(name, list(
    residual = unlist(nested[1:2]), log_p = log(nested[2, ncol(nested)]), terms = anova(large)$pTerms.table,
    k_index = basis[, c(1, 3)], k_p_value = basis[, 4], leverage = influence(large)[1:20],
    cooks = cooks.distance(large)[1:20], concurvity = concurvity(large)[, 2:3],
    pairwise = concurvity(large, full = FALSE)$worst[-1, -1]
  ))
}

record_mixed <- function(name, fit, rows) {
  put <- function(quantity, values) write_out(name, setNames(list(values), quantity))
  lme <- fit$lme
  # The smooth's own effects are the outermost.
  covariances <- lapply(as.matrix(lme$modelStruct$reStruct)[names(lme$groups)[-1]], function(own) own * lme$sigma^2)
  put("deviations", c(unlist(lapply(covariances, function(own) sqrt(diag(own)))), lme$sigma))
  within <- unlist(lapply(covariances, function(own) cov2cor(own)[lower.tri(own)]))
  residual <- lme$modelStruct$corStruct
  if (length(within) || length(residual)) {
    put("correlations", c(within, if (length(residual)) coef(residual, unconstrained = FALSE)))
  }
  link <- predict(fit$gam, rows[1:8, ], se.fit = TRUE)
  put("link", link$fit)
  put("link_se", link$se.fit)
  put("edf", sum(fit$gam$edf))
  put("smooth_test", summary(fit$gam)$s.table[1, 1:3])
  put("conditional", fitted(lme)[1:8])
  put("log_likelihood", logLik(lme))
  if (name == "slope-ar1") {
    limits <- intervals(lme, which = "var-cov")
    put("lower", c(limits$reStruct$tree$lower, limits$corStruct[1], limits$sigma[1]))
    put("upper", c(limits$reStruct$tree$upper, limits$corStruct[3], limits$sigma[3]))
  }
}
