# Rubin's rules over the imputations.
fits <- lapply(split(data, data$imputation), pool)
estimates <- do.call(rbind, lapply(fits, `[[`, "mean"))
within <- colMeans(do.call(rbind, lapply(fits, `[[`, "variance")))
between <- (1 + 1 / length(fits)) * apply(estimates, 2, var)
write_estimands(of_normal(colMeans(estimates), sqrt(within + between)))
