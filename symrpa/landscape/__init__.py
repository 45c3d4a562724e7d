"""At one melt: the free-energy surface, descents and saddles."""
