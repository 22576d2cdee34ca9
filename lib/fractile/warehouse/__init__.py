"""The Delta tables and their layout. No other package knows how or where rows are stored."""
