"""What people type: NS-line sheets, catalogues, site tables and clicks on scans."""
