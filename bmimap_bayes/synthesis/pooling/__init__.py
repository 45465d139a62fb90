"""The network meta-analysis and its checks."""
