"""Everything that sends probes: the monitor, the inspector, and the operator's searches."""
