"""Drawing from the mapping model, by importance sampling or NUTS."""
