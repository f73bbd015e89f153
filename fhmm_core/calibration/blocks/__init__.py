"""One module for each Gibbs block: randomness and state in, a new draw out."""
