"""Files, arrays and tables in; thumbnails out."""
