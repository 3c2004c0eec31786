"""What every estimator returns, and how it is shown."""
