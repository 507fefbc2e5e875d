defaults: [genetic, _self_]

selection_population: 32
selection_generations: 25
population: 20
generations: 8
c: [1, 1000]
gamma: [0.05, 4]
