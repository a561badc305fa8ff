"""One reader for each topology format. Each gives a `Draft`: what the file says, and no more."""
