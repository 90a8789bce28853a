"""What the commands give back, and their files."""
