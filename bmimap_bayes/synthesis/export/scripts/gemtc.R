library(gemtc)
network <- mtc.network(data.re = data, treatments = data.frame(id = treatments$id,
                                                               description = treatments$treatment))
tau_prior <- if (settings$tau_prior == "uniform") {
  mtc.hy.prior("std.dev", "dunif", 0, settings$tau_scale)
} else {
  mtc.hy.prior("std.dev", "dhnorm", 0, settings$tau_scale^-2)
}
model <- mtc.model(network, likelihood = "normal", link = "identity",
                   linearModel = settings$model, hy.prior = tau_prior)
print(summary(relative.effect(mtc.run(model), t1 = treatments$id[1])))
