"""What labels, units and the user's requests say. Finding a header needs this, and so does reading it."""
