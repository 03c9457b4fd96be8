"""Why one host cannot reach another: where the hosts are, and what the switches' rules do."""
