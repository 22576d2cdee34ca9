"""The richest households that a survey misses."""
