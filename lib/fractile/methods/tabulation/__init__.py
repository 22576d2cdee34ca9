"""Statistics of the user's own choosing, by group: exact, and with a survey's standard errors."""
