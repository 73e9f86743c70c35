"""The maximum-likelihood engine. It knows a family only through `models`."""
