"""Tables of cells, whatever kind of file holds them."""
