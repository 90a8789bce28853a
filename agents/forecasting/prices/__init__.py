"""Models of imbalance prices, behind one interface, and the costs that follow from them."""
