"""The table declarations. Every ``Table`` in a module here is known to the warehouse."""
