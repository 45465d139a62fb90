library(multinma)
# Sample sizes are optional, but must be given for every arm or for none.
network <- if ("sample_size" %in% names(data)) {
  set_agd_contrast(data, study = study, trt = trt, y = y, se = se, sample_size = sample_size,
                   trt_ref = treatments$treatment[1])
} else {
  set_agd_contrast(data, study = study, trt = trt, y = y, se = se, trt_ref = treatments$treatment[1])
}
# multinma has no uniform prior with an upper limit, so tau is always half-normal.
fit <- nma(network, trt_effects = settings$model, seed = settings$seed,
           prior_trt = normal(scale = settings$effect_sd),
           prior_het = half_normal(scale = settings$tau_scale))
print(fit)
# By position, since multinma alters names that have a colon or a bracket.
columns <- match(treatments$treatment[-1], levels(network$treatments)[-1])
write_draws(as.matrix(fit, pars = "d")[, columns, drop = FALSE])
