"""Reading a recording of a BIDS dataset, with what its sidecar files add."""
