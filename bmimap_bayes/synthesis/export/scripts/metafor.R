fit <- pool(data)
cat("tau:", sqrt(fit$tau2), "\n")
write_results(unname(coef(fit)), fit$se, fit$ci.lb, fit$ci.ub)
