"""The former home of `layouts.workbooks`."""

from bmimap_bayes.arms.layouts.workbooks import TEST_SET

__all__ = ["TEST_SET"]
