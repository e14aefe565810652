"""From a result to the terminal, JSON, CSV, pictures and the report."""
