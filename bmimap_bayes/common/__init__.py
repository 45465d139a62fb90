"""Errors, files and other plumbing that every layer uses."""
