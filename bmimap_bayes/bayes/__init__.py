"""The posterior: the model, its two engines and the discrepancy."""
