"""The dock widgets. napari finds them through the manifest, and scripts use `layers` instead."""
