"""The Fit: from arms to draws, summaries, plots and files."""
