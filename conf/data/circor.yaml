name: circor
root: null  # the database's folder; by default $ECG_TORCH_DATA/circor
test_share: 0.3  # of the patients
split_seed: 0  # apart from the run's seed, so that every run tests the same patients
test_only: [diastolic_murmur]  # the database has five such patients: too few to learn from
patients: null  # a table of record and patient, where the database does not tell
