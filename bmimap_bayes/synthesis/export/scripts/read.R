# Pools differences in change in zBMI. Run with Rscript, or source() it from this folder.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
if (length(script) == 1) setwd(dirname(gsub("~+~", " ", script, fixed = TRUE)))

# Labels stay text, even those that read as "NA" or as a number.
read_table <- function(name) {
  table <- read.csv(name, colClasses = "character", na.strings = character(0))
  labels <- c("study", "studlab", "treatment", "versus", "trt", "treat1", "treat2", "id",
              "model", "tau_prior")
  for (column in setdiff(names(table), labels)) table[[column]] <- as.numeric(table[[column]])
  table
}

write_results <- function(mean, sd, lower, upper) {
  results <- data.frame(treatment = treatments$treatment[-1], mean, sd, lower, upper)
  print(results, row.names = FALSE)
  write.csv(results, "results.csv", row.names = FALSE)
}

# Takes a matrix with a column for each treatment but the reference.
write_draws <- function(d) {
  d <- unname(d)
  write_results(colMeans(d), apply(d, 2, sd), apply(d, 2, quantile, 0.025), apply(d, 2, quantile, 0.975))
}

jags_seed <- function(chain) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = settings$seed + chain)

data <- read_table("data.csv")
treatments <- read_table("treatments.csv")  # the reference comes first
settings <- read_table("settings.csv")
is_random <- settings$model == "random"
set.seed(settings$seed)
