library(multinma)
# Sample sizes are optional, but must be given for every arm or for none.
network <- if ("sample_size" %in% names(data)) {
  set_agd_contrast(data, study = study, trt = trt, y = y, se = se, sample_size = sample_size,
                   trt_ref = treatments$treatment[1])
} else {
  set_agd_contrast(data, study = study, trt = trt, y = y, se = se, trt_ref = treatments$treatment[1])
}
# multinma has no uniform prior with an upper limit, so tau is always half-normal.
# With few trials the effects' spread follows tau closely, which takes short steps.
fit <- nma(network, trt_effects = settings$model, seed = settings$seed, adapt_delta = 0.999,
           prior_trt = normal(scale = settings$effect_sd),
           prior_het = half_normal(scale = settings$tau_scale))
print(fit)
# By position, since multinma alters names that have a colon or a bracket.
columns <- match(treatments$treatment[-1], levels(network$treatments)[-1])
write_results(of_draws(as.matrix(fit, pars = "d")[, columns, drop = FALSE]))
divergences <- rstan::get_num_divergent(as.stanfit(fit))
if (divergences > 0) {
  warning(divergences, " divergent transitions, so results.csv may be wrong. Compare it with ",
          "effects.csv from bmimap nma, or take a narrower prior on tau.", call. = FALSE)
}
