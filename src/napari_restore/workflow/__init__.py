"""What every front end does alike: one request on an `io.Series`, one PSF, and one report."""
