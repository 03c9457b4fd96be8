"""What os-ken lacks to run an app that was written for Ryu."""
