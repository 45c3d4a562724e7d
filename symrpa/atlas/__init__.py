"""What is known of many melts: the table of a sweep, and the lines and regions of a phase diagram."""
