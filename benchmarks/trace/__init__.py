"""How right and how quick a trace is, measured on Open vSwitch."""
