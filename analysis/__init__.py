"""Signal features, estimators, statistics, the papers' pipelines and the report."""
