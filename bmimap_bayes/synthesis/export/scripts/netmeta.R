# Without `correlated` (netmeta 3.0-2), a multi-arm trial's variances must be sums of its arms' own,
# and mapping error need not leave them so.
fit <- netmeta::netmeta(TE, seTE, treat1, treat2, studlab, data = data, sm = "MD",
                        correlated = rep(TRUE, nrow(data)),
                        common = !is_random, random = is_random,
                        reference.group = treatments$treatment[1])
print(fit)
against_reference <- function(figure) {
  table <- fit[[paste0(figure, if (is_random) ".random" else ".common")]]
  unname(table[treatments$treatment[-1], treatments$treatment[1]])
}
write_results(data.frame(mean = against_reference("TE"), sd = against_reference("seTE"),
                         lower = against_reference("lower"), upper = against_reference("upper")))
