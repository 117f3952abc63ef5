"""`rtbci erp`: from recordings to a table of single trials, MNE Epochs and a report. Private.

`conditions` says which markers are stimuli. `gathering` plays each recording through the pipeline once, and keeps
every trial's cleaned epoch. `folds` denoises each with a fit on other trials. `files` and `report` write the result.
"""

__all__: list[str] = []
