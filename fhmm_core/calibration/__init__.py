"""Fitting the model by Gibbs sampling."""
