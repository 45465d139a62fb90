# Pools differences in change in zBMI. Run with Rscript, or source() it from this folder.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
if (length(script) == 1) setwd(dirname(gsub("~+~", " ", script, fixed = TRUE)))

# Labels stay text, even those that read as "NA" or as a number.
read_table <- function(name) {
  table <- read.csv(name, colClasses = "character", na.strings = character(0))
  labels <- c("study", "studlab", "treatment", "versus", "trt", "treat1", "treat2", "id",
              "model", "tau_prior", "period", "term", "column", "file")
  for (column in setdiff(names(table), labels)) table[[column]] <- as.numeric(table[[column]])
  table
}

write_results <- function(figures, file = "results", labels = list(treatment = treatments$treatment[-1])) {
  results <- data.frame(labels, figures)
  print(results, row.names = FALSE)
  write.csv(results, paste0(file, ".csv"), row.names = FALSE)
}

# Takes a matrix with a column for each quantity.
of_draws <- function(draws) {
  draws <- unname(draws)
  limit <- function(level) apply(draws, 2, quantile, level, na.rm = TRUE)
  data.frame(mean = colMeans(draws), sd = apply(draws, 2, sd), lower = limit(0.025), upper = limit(0.975))
}

of_normal <- function(mean, sd) {
  data.frame(mean, sd, lower = mean - qnorm(0.975) * sd, upper = mean + qnorm(0.975) * sd)
}

jags_seed <- function(chain) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = settings$seed + chain)

data <- read_table("data.csv")
treatments <- read_table("treatments.csv")  # the reference comes first
settings <- read_table("settings.csv")
is_random <- settings$model == "random"
set.seed(settings$seed)
