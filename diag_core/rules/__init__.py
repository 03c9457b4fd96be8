"""The compiler from rings to OpenFlow 1.3 rules."""
