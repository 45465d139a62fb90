"""What headers and cells mean: every word that the readers know."""
