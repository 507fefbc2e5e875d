method: genetic
max_beats: 6000  # a search fits to at most about this many
selection_beats: null  # and the search for features to this many, if that is fewer
selection_population: 16  # of the search for features
selection_generations: 8
population: 10  # of the search for C and gamma
generations: 3
bits: 8  # for each of the two
c: [3, 300]  # least and greatest
gamma: [0.3, 3]
