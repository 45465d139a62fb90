"""Reading a trial's figures as zBMI, under the posterior of its children."""
