"""Where energy is sold before delivery: offers, and how each venue clears them."""
