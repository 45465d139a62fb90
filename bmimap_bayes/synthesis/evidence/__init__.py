"""Which of a trial's rows give its contrasts, by which route, and with what sampling error."""
