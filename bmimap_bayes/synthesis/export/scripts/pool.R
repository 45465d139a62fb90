V <- unname(as.matrix(read.csv("V.csv")))

pool <- function(rows) {
  others <- seq_len(nrow(treatments))[-1]
  X <- outer(rows$treatment_number, others, "==") - outer(rows$versus_number, others, "==")
  if (!is_random) return(metafor::rma.mv(rows$yi, V, mods = X, intercept = FALSE))
  # Contrasts that share an arm have random effects with a correlation of one half.
  groups <- data.frame(contrast = factor(seq_len(nrow(rows))), trial = factor(rows$study_number))
  metafor::rma.mv(rows$yi, V, mods = X, intercept = FALSE, data = groups,
                  random = ~ contrast | trial, struct = "CS", rho = 0.5)
}
