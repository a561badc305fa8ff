"""How large one batch may be. The API holds its clients to this, and `apply` keeps within it."""

MOST_ENTRIES = 20_000  # requests and deletions together
MOST_BYTES = 16 * 2**20
MOST_ENTRY_BYTES = 16 * 1024  # as for the body of a single request
