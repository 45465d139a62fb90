"""From a formula and the columns of a sheet to the terms of a meta-regression."""
