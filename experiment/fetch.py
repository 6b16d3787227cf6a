from sidelong.experiment.live import fetch_missing as fetch_missing
