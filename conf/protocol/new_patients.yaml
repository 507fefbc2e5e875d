split: by_patient
classes:  # AAMI
  "N": ["N", L, R, e, j, B]
  S: [A, a, J, S, "n"]
  V: [V, E, r]
  F: [F]
  Q: [/, f, Q, "?"]
positions: annotated
end_to_end: true  # also score from the raw signal
folds: 4
train_records: null  # DS1 of MIT-BIH; a seeded half of another database
test_records: null  # DS2; the other half
also_train_on: []  # further databases, used whole
