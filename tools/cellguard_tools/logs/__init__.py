"""Reading what cyclers, oscilloscopes, loggers and spreadsheets save, and replaying it through a part."""
