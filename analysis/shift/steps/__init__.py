"""The steps of the `shift` analysis, each with its section of the report."""
