# The shared errors in the slope are more columns of the design, with standard normal priors.
shared <- as.matrix(data[startsWith(names(data), "slope_")])
X <- cbind(as.matrix(data[columns$column]), shared)
prior_sd <- c(columns$prior_sd, rep(1, ncol(shared)))

# JAGS needs rectangular arrays: trials with fewer contrasts get padding that carries no weight.
rows_of <- split(seq_len(nrow(data)), data$study_number)
trials <- length(rows_of)
width <- max(2, lengths(rows_of))
y <- real <- matrix(0, trials, width)
known <- array(0, c(trials, width, width))
design <- array(0, c(trials, width, ncol(X)))
for (trial in seq_len(trials)) {
  rows <- rows_of[[trial]]
  used <- seq_along(rows)
  y[trial, used] <- data$yi[rows]
  real[trial, used] <- 1
  known[trial, , ] <- diag(width)
  known[trial, used, used] <- V[rows, rows]
  design[trial, used, ] <- X[rows, ]
}

inputs <- list(
  y = y, real = real, design = design, known = known, trials = trials, width = width,
  prior_mean = 0 * prior_sd, prior_precision = diag(prior_sd^-2),
  is_random = as.numeric(is_random), is_uniform = as.numeric(settings$tau_prior == "uniform"),
  tau_scale = settings$tau_scale
)
model <- rjags::jags.model("nma.jags", inputs, lapply(1:4, jags_seed), n.chains = 4, quiet = TRUE)
update(model, 1000, progress.bar = "none")
draws <- as.matrix(rjags::coda.samples(model, c("coefficient", "tau"), 5000, progress.bar = "none"))

cat("tau:", median(draws[, "tau"]), "\n")
coefficients <- draws[, sprintf("coefficient[%d]", seq_len(nrow(columns))), drop = FALSE]
write_estimands(of_draws(tcrossprod(coefficients, weights)))
