"""A review's contrasts: the network of trials, their draws, and what the user is told."""
