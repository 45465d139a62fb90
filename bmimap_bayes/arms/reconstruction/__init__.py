"""Completing what a trial reported: an SD, a level, an age, a sex mix and a chart."""
