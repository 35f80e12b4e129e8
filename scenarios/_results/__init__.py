"""What a study found: rows, tables, their plots and their files."""
