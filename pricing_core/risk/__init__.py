"""What nature does: probability laws, event processes and loss tables."""
