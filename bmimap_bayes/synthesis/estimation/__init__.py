"""From a trial's figures at one follow-up to its contrasts, by each route and on each scale."""
