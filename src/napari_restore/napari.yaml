name: napari-restore
display_name: Restore
visibility: public
categories: ["Image Processing", "Measurement", "Dataset"]
contributions:
  commands:
    - id: napari-restore.deconvolve
      title: Deconvolve
      python_name: napari_restore.widgets.methods:Deconvolve
    - id: napari-restore.restore_tv
      title: TV
      python_name: napari_restore.widgets.methods:TotalVariation
    - id: napari-restore.restore_partial
      title: Partial TV-L1
      python_name: napari_restore.widgets.methods:PartialTotalVariation
    - id: napari-restore.restore_hybrid
      title: Hybrid
      python_name: napari_restore.widgets.methods:HybridVariation
    - id: napari-restore.restore_tvq
      title: TV-q
      python_name: napari_restore.widgets.methods:PowerVariation
    - id: napari-restore.restore_tgv
      title: Multichannel TGV
      python_name: napari_restore.widgets.methods:MultichannelTGV
    - id: napari-restore.make_psf
      title: Make PSF
      python_name: napari_restore.widgets.psfs:MakePSF
    - id: napari-restore.psf_from_beads
      title: PSF from beads
      python_name: napari_restore.widgets.psfs:PSFFromBeads
    - id: napari-restore.calibrate_camera
      title: Calibrate camera
      python_name: napari_restore.widgets.camera:CalibrateCamera
    - id: napari-restore.degrade
      title: Degrade
      python_name: napari_restore.widgets.trials:Degrade
    - id: napari-restore.detect_impulses
      title: Detect impulse noise
      python_name: napari_restore.widgets.trials:DetectImpulses
    - id: napari-restore.compare
      title: Compare
      python_name: napari_restore.widgets.trials:Compare
    - id: napari-restore.measure
      title: Measure objects
      python_name: napari_restore.widgets.measuring.panel:Measure
    - id: napari-restore.open_file
      title: Open microscopy file
      python_name: napari_restore.widgets.files:OpenFile
    - id: napari-restore.sample_cell
      title: Generate a cell
      python_name: napari_restore.layers._sample:cell
    - id: napari-restore.get_reader
      title: Read a microscopy file
      python_name: napari_restore.layers._files:get_reader
    - id: napari-restore.write_tiff
      title: Write OME-TIFF
      python_name: napari_restore.layers._save:write_tiff
    - id: napari-restore.write_zarr
      title: Write OME-Zarr
      python_name: napari_restore.layers._save:write_zarr
  readers:
    # napari refuses to choose between two readers, so files that it reads itself are not claimed.
    # An OME-Zarr is a folder, and folders can only be claimed all together.
    - command: napari-restore.get_reader
      accepts_directories: true
      filename_patterns:
        ["*.czi", "*.nd2", "*.lif", "*.ims", "*.nd", "*.oib", "*.oif", "*.oir", "*.vsi", "*.dv",
         "*.r3d", "*.mrc", "*.ics", "*.ids", "*.ome", "*.n5"]
  writers:
    - command: napari-restore.write_tiff
      display_name: OME-TIFF
      layer_types: ["image+"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-restore.write_zarr
      display_name: OME-Zarr
      layer_types: ["image+"]
      filename_extensions: [".ome.zarr", ".zarr"]
  widgets:
    - command: napari-restore.deconvolve
      display_name: Deconvolve
    - command: napari-restore.restore_tv
      display_name: TV
    - command: napari-restore.restore_partial
      display_name: Partial TV-L1
    - command: napari-restore.restore_hybrid
      display_name: Hybrid
    - command: napari-restore.restore_tvq
      display_name: TV-q
    - command: napari-restore.restore_tgv
      display_name: Multichannel TGV
    - command: napari-restore.make_psf
      display_name: Make PSF
    - command: napari-restore.psf_from_beads
      display_name: PSF from beads
    - command: napari-restore.calibrate_camera
      display_name: Calibrate camera
    - command: napari-restore.degrade
      display_name: Degrade
    - command: napari-restore.detect_impulses
      display_name: Detect impulse noise
    - command: napari-restore.compare
      display_name: Compare
    - command: napari-restore.measure
      display_name: Measure objects
    - command: napari-restore.open_file
      display_name: Open microscopy file
  sample_data:
    - command: napari-restore.sample_cell
      key: cell
      display_name: Cell (3-D, 3 channels)
  submenus:
    - id: restore
      label: Restore
  menus:
    napari/layers/filter:
      - submenu: restore
    napari/layers/measure:
      - command: napari-restore.measure
      - command: napari-restore.compare
    napari/file/io_utilities:
      - command: napari-restore.open_file
    restore:
      - command: napari-restore.deconvolve
        group: 1_deconvolve@1
      - command: napari-restore.make_psf
        group: 1_deconvolve@2
      - command: napari-restore.psf_from_beads
        group: 1_deconvolve@3
      - command: napari-restore.calibrate_camera
        group: 1_deconvolve@4
      - command: napari-restore.restore_tv
        group: 2_methods@1
      - command: napari-restore.restore_partial
        group: 2_methods@2
      - command: napari-restore.restore_hybrid
        group: 2_methods@3
      - command: napari-restore.restore_tvq
        group: 2_methods@4
      - command: napari-restore.restore_tgv
        group: 2_methods@5
      - command: napari-restore.degrade
        group: 3_trials@1
      - command: napari-restore.detect_impulses
        group: 3_trials@2
