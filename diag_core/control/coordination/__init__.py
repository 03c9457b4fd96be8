"""Working beside other controllers."""
