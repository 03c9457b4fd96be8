"""A switch's tables and groups, and what they do to one packet. It never guesses."""
