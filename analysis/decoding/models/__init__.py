"""The models: how each is trained, and what it says about a trial.

| Design | Model |
|---|---|
| Distinct frequencies whose response is not locked, or two gratings on one frequency | `flicker` |
| Probes | `position` |
| Any other, and any with trials in which no stimulus is attended | `combined` |
| Any with frequency tags, if `decoder.name` is `paper` | `paper` |

`features` adds a circular feature of the target to a lab's own design. `protocols` has the
interfaces, and `storage` saves the models.
"""
