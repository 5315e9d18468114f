"""Running notebooks through papermill, and exporting them as pages that read offline."""
