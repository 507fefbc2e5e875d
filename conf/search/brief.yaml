# The genetic searches, with that for features on half of the paper's training beats.
defaults: [genetic, _self_]

selection_beats: 1500
