"""The account of a sheet: what was read, what was passed over, and what is handed back."""
