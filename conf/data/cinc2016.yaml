name: cinc2016
root: null  # the database's folder; by default $ECG_TORCH_DATA/cinc2016
test_share: 0.3  # of the patients
split_seed: 0  # apart from the run's seed, so that every run tests the same patients
test_only: []
patients: null  # a table of record and patient, where the database does not tell
