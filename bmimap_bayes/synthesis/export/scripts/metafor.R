# The errors in the slope that mapped trials share make their contrasts covary.
V <- V + tcrossprod(as.matrix(data[startsWith(names(data), "slope_")]))
fit <- pool(data)
cat("tau:", sqrt(fit$tau2), "\n")
write_results(unname(coef(fit)), fit$se, fit$ci.lb, fit$ci.ub)
