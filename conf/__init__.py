"""Spark profiles, project templates and recipes, as data."""
