# The errors in the slope that mapped trials share make their contrasts covary.
V <- V + tcrossprod(as.matrix(data[startsWith(names(data), "slope_")]))
fit <- pool(data)
cat("tau:", fit$tau, "\n")
write_estimands(of_normal(fit$mean, sqrt(fit$variance)))
