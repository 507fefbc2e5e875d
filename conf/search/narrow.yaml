# A small genetic search, since a few hundred recordings cannot choose among many settings.
defaults: [genetic, _self_]

population: 6
generations: 2
c: [0.15, 1.5]
gamma: [0.1, 0.6]
