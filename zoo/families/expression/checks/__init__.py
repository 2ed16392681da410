"""The assessment of an expression fit: of its values, its samples and its calls."""
