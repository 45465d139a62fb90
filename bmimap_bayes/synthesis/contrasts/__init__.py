"""From each trial's arms to its differences in change in zBMI."""
