"""Deciding what a sheet's columns hold, from their headers, their neighbours and their cells."""
