"""The controls that describe a microscope and its channels."""
