"""Sending probes, running searches, and keeping each link's state."""
