"""The inverse problem, its stages and tiles, and the report on a result."""
