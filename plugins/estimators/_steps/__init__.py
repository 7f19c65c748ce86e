"""Steps that the estimators share."""
