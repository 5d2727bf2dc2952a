"""De Loecker, Goldberg, Khandelwal and Pavcnik (2016): technology from single-product firms."""
