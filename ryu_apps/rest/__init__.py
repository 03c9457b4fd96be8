"""The REST interface, the metrics and the live map."""
