V <- as.matrix(read.csv("V.csv"))

# JAGS needs rectangular arrays: trials with fewer contrasts get padding that carries no weight.
rows_of <- split(seq_len(nrow(data)), data$study_number)
trials <- length(rows_of)
width <- max(2, lengths(rows_of))
y <- real <- matrix(0, trials, width)
treatment <- versus <- matrix(1, trials, width)
known <- array(0, c(trials, width, width))
shared <- as.matrix(data[startsWith(names(data), "slope_")])
loading <- array(0, c(trials, width, ncol(shared)))
for (trial in seq_len(trials)) {
  rows <- rows_of[[trial]]
  used <- seq_along(rows)
  y[trial, used] <- data$yi[rows]
  real[trial, used] <- 1
  treatment[trial, used] <- data$treatment_number[rows]
  versus[trial, used] <- data$versus_number[rows]
  known[trial, , ] <- diag(width)
  known[trial, used, used] <- V[rows, rows]
  loading[trial, used, ] <- shared[rows, ]
}

inputs <- list(
  y = y, real = real, treatment = treatment, versus = versus, known = known, trials = trials,
  width = width, treatments = nrow(treatments), effect_sd = settings$effect_sd,
  is_random = as.numeric(is_random), is_uniform = as.numeric(settings$tau_prior == "uniform"),
  tau_scale = settings$tau_scale, loading = loading, doubts = ncol(shared)
)
model <- rjags::jags.model("nma.jags", inputs, lapply(1:4, jags_seed), n.chains = 4, quiet = TRUE)
update(model, 1000, progress.bar = "none")
draws <- as.matrix(rjags::coda.samples(model, c("d", "tau"), 5000, progress.bar = "none"))

cat("tau:", median(draws[, "tau"]), "\n")
write_draws(draws[, sprintf("d[%d]", 2:nrow(treatments)), drop = FALSE])
