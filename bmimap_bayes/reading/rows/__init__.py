"""From a grid in the arm table's layout to rows of typed values, in the table's units."""
