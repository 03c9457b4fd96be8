"""What is known of each link: its state, and its history."""
