"""Each kind of fit's policy: its prior, its start and its search."""
