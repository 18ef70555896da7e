"""What a fit says of each row, whatever its model, and what follows from that alone."""
