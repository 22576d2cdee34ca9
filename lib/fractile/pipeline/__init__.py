"""Jobs, the order they run in, and what is out of date."""
