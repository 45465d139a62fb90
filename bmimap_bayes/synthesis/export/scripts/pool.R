pool <- function(rows) {
  # metafor has no priors, so a column that repeats others must go.
  X <- as.matrix(rows[columns$column])
  kept <- with(qr(X), pivot[seq_len(rank)])
  X <- X[, kept, drop = FALSE]
  # A trial's random effects have a correlation of one half, across arms and periods.
  groups <- data.frame(contrast = factor(ave(rows$yi, rows$study_number, FUN = seq_along)),
                       trial = factor(rows$study_number))
  fit <- if (is_random) {
    metafor::rma.mv(rows$yi, V, mods = X, intercept = FALSE, data = groups,
                    random = ~ contrast | trial, struct = "CS", rho = 0.5)
  } else {
    metafor::rma.mv(rows$yi, V, mods = X, intercept = FALSE)
  }
  W <- weights[, kept, drop = FALSE]
  list(mean = drop(W %*% coef(fit)), variance = rowSums((W %*% vcov(fit)) * W), tau = sqrt(fit$tau2))
}
