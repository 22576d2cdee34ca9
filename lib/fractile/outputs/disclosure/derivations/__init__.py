"""How each table's figures derive from cells: one module for each family of tables."""
