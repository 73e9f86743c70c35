"""The MCMC engine. It knows a family only through `models`."""
