# The contrasts are a linear model. columns.csv names the columns of its design, and each row of
# estimands.csv weights their coefficients to give one figure; it is empty if not identified.
V <- unname(as.matrix(read.csv("V.csv")))
columns <- read_table("columns.csv")
estimands <- read_table("estimands.csv")
weights <- unname(as.matrix(estimands[columns$column]))

write_estimands <- function(figures) {
  for (file in unique(estimands$file)) {
    rows <- estimands$file == file
    labels <- switch(file,
      results = list(treatment = estimands$term[rows]),
      results_by_period = list(period = estimands$period[rows], treatment = estimands$term[rows]),
      coefficients = list(parameter = estimands$term[rows])
    )
    write_results(figures[rows, ], file, labels)
  }
}
