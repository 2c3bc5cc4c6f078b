"""A store's results as tables, choices and exported files."""
