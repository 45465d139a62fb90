# Rubin's rules over the imputations.
fits <- lapply(split(data, data$imputation), pool)
estimates <- do.call(rbind, lapply(fits, coef))
within <- colMeans(do.call(rbind, lapply(fits, function(fit) fit$se^2)))
sd <- unname(sqrt(within + (1 + 1 / length(fits)) * apply(estimates, 2, var)))
mean <- unname(colMeans(estimates))
write_results(mean, sd, mean - qnorm(0.975) * sd, mean + qnorm(0.975) * sd)
