"""Which of a trial's rows bear on its contrasts, and their sampling error."""
