"""From a sheet in any accepted layout to a grid with a row for each arm, time and scale."""
