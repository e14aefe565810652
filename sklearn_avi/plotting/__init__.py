"""One function for each kind of picture. They take frames and arrays, and return the axes."""
