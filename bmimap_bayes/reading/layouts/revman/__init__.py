"""RevMan 5 and RevMan Web: comparisons of outcomes, whose rows each compare two arms."""
