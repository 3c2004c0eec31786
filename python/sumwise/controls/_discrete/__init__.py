"""Control variates from the conditional chances of discrete sites."""
