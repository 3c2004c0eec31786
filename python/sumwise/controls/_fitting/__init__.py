"""What all control variates share: folds, regression, error bars and safeguards."""
