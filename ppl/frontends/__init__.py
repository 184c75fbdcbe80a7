"""What users see: the command, magics, plots and the report."""
