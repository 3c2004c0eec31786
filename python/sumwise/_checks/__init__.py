"""Checks that several families of estimators share."""
