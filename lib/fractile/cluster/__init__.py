"""Spark as a scheduler: starting it, shipping the code, and running plain Python tasks on it."""
