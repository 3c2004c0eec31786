"""Control variates for continuous draws."""
