"""Reading, checking and reconstructing trial arms."""
