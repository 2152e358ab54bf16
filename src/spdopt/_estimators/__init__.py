"""What all estimators share: reading, checks, warnings, attributes and files."""
