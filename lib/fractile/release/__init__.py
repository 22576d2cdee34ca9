"""What may leave the warehouse: disclosure control, and the files that results leave in."""
