"""Point estimates, and the forward map that the posterior shares with them."""
