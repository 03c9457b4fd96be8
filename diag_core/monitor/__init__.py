"""What is remembered from one search to the next: link states, events, and trust in switches."""
