"""PSS/E power-flow data: RAW, versions 30 to 35, and RAWX."""
