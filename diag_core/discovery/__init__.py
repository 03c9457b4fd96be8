"""Finding the links: the frames that do so, and the cabling that they add up to."""
