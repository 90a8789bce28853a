"""Models of production, behind one interface."""
