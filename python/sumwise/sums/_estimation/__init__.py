"""From a sample's values to estimates and their error bars."""
