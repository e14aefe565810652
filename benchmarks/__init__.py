"""Speed beside peers, and the papers' results reproduced."""
