library(gemtc)
network <- mtc.network(data.re = data, treatments = data.frame(id = treatments$id,
                                                               description = treatments$treatment))
tau_prior <- if (settings$tau_prior == "uniform") {
  mtc.hy.prior("std.dev", "dunif", 0, settings$tau_scale)
} else {
  mtc.hy.prior("std.dev", "dhnorm", 0, settings$tau_scale^-2)
}
# Without re.prior.sd, gemtc scales the prior to the largest effect, and small ones get a tight one.
model <- mtc.model(network, likelihood = "normal", link = "identity",
                   linearModel = settings$model, hy.prior = tau_prior,
                   re.prior.sd = settings$effect_sd)
for (chain in seq_along(model$inits)) model$inits[[chain]] <- c(model$inits[[chain]], jags_seed(chain))
effects <- relative.effect(mtc.run(model), t1 = treatments$id[1])
print(summary(effects))
wanted <- paste("d", treatments$id[1], treatments$id[-1], sep = ".")
write_results(of_draws(as.matrix(effects$samples)[, wanted, drop = FALSE]))
