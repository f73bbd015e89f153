"""From recorded rows to hidden states: emission densities, the filter and labels."""
