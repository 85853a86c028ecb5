"""Maximum likelihood on a panel of arrays, and the separate model's other estimators."""
