split: by_class
classes: {"N": ["N"], L: [L], R: [R], V: [V], A: [A], /: [/]}
other_symbols: {A: [S]}  # outside MIT-BIH
positions: annotated
train_beats: 500  # a class
validation_beats: 250
test_beats: 310
