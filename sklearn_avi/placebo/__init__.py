"""placebo."""
