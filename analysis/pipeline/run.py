from sidelong.analysis.pipeline.analysis import Analysis as Analysis
