"""Random excerpts of sick hearts and bad recordings, from which the networks learn.

`rhythms` plans when a heart beats, `hearts` has the waves, and `rendering` makes leads of both.
`noise` and `corruption` spoil them. `drawing` mixes all that for the QRS and VF networks, and
`sampler` and `composing` for the built-in beat model. `record_labels` says what is known of the
beats of a real record.

A number inside a random draw bounds what real hearts and recorders show. Times are in seconds, and
heights in units of the QRS's.
"""
