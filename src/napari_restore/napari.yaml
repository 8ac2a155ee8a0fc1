name: napari-restore
display_name: Restore
