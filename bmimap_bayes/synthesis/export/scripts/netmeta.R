fit <- netmeta::netmeta(TE, seTE, treat1, treat2, studlab, data = data, sm = "MD",
                        common = !is_random, random = is_random,
                        reference.group = treatments$treatment[1])
print(fit)
