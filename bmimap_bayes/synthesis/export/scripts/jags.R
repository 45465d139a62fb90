V <- as.matrix(read.csv("V.csv"))

# JAGS needs rectangular arrays: trials with fewer contrasts get padding that carries no weight.
rows_of <- split(seq_len(nrow(data)), data$study_number)
trials <- length(rows_of)
width <- max(2, lengths(rows_of))
y <- real <- matrix(0, trials, width)
treatment <- versus <- matrix(1, trials, width)
known <- array(0, c(trials, width, width))
for (trial in seq_len(trials)) {
  rows <- rows_of[[trial]]
  used <- seq_along(rows)
  y[trial, used] <- data$yi[rows]
  real[trial, used] <- 1
  treatment[trial, used] <- data$treatment_number[rows]
  versus[trial, used] <- data$versus_number[rows]
  known[trial, , ] <- diag(width)
  known[trial, used, used] <- V[rows, rows]
}

inputs <- list(
  y = y, real = real, treatment = treatment, versus = versus, known = known, trials = trials,
  width = width, treatments = nrow(treatments), effect_sd = settings$effect_sd,
  is_random = as.numeric(is_random), is_uniform = as.numeric(settings$tau_prior == "uniform"),
  tau_scale = settings$tau_scale
)
seeds <- lapply(1:4, function(chain) {
  list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = settings$seed + chain)
})
model <- rjags::jags.model("nma.jags", inputs, seeds, n.chains = 4, quiet = TRUE)
update(model, 1000, progress.bar = "none")
draws <- as.matrix(rjags::coda.samples(model, c("d", "tau"), 5000, progress.bar = "none"))

d <- unname(draws[, sprintf("d[%d]", 2:nrow(treatments)), drop = FALSE])
cat("tau:", median(draws[, "tau"]), "\n")
write_results(colMeans(d), apply(d, 2, sd), apply(d, 2, quantile, 0.025), apply(d, 2, quantile, 0.975))
