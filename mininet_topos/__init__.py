"""Networks for Mininet, and a test bed that cuts their links."""
