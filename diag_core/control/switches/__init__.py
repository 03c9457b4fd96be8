"""The connected switches, and what is known of the others."""
