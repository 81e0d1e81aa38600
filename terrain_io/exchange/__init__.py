"""Other programs' formats: GeoTIFF, CF, DTE, DTED, vectors, images and radio files."""
