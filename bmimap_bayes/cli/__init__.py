"""The ``bmimap`` command."""
