"""Finds links that half work, and links that have become slow."""
