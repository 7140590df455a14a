# What the paper reports (DOI 10.1109/ACCESS.2022.3210327), and how near ours must come.
#
# A claim gives the paper's `values`, one for each policy, and names a tolerance below. Where the
# paper gives words and no number, it gives what the paper `says` and the range that we `accept`.
# `measure` names a function in measures.py, and `given` holds its arguments.

tolerances:
  optimiser_efficiency: {relative: 0.02}
  heuristic_efficiency: {relative: 0.06}
  probability: {absolute: 0.05}
  margin: {factor: 2}         # the same sign, and from half to twice the size
  gap: {up_to_factor: 2}      # either sign, and at most twice the size

claims:
  convergence:
    - {id: crossover, figure: 6, measure: fitness_slope, given: {parameter: crossover},
       text: "Fitness gained per unit of crossover", says: higher is better, accept: [0, .inf]}
    - {id: best_mutation, figure: 7, measure: fitness_lead, given: {parameter: mutation, of: 0.1},
       text: "Fitness lead of mutation 0.1 over the next best", says: 0.1 is best,
       accept: [0, .inf]}
    - {id: mutation, figure: 7, measure: fitness_slope, given: {parameter: mutation},
       text: "Fitness gained per unit of mutation", says: higher is worse, accept: [-.inf, 0]}
    - {id: population, figure: 8, measure: generations_saved_by_doubling,
       text: "Generations saved by doubling the population", says: larger is sooner,
       accept: [0, .inf]}
    - {id: converged, figure: 8, measure: share_of_gain_by, given: {generation: 200},
       text: "Share of the gain made by generation 200, slowest population",
       says: all converge, accept: [0.95, .inf]}

  alpha:
    - {id: front, figure: 9, measure: undominated_share, given: {slack: 0.01},
       text: "Share of points that no other beats by 1% in both objectives",
       says: a Pareto front, accept: [0.9, .inf]}
    - {id: bunched, figure: 9, measure: share_at_the_ends, given: {end: 0.2},
       text: "Share of points in the first or last fifth of the front", says: bunched,
       accept: [0.67, .inf]}
    - {id: step, figure: 10, measure: halfway_point, given: {metric: spectral_efficiency},
       text: "Alpha at which efficiency is halfway up", says: near 0.5, accept: [0.4, 0.6]}
    - {id: handoffs, figure: 11, measure: mean, given: {metric: handoff_probability, up_to: 0.5},
       text: "Handoff probability below alpha 0.5", values: {ga: 0}, tolerance: probability}

  users:
    - {id: acceptance, figure: 12, measure: mean, given: {metric: acceptance},
       text: "Acceptance, {policy}", tolerance: probability,
       values: {ga: 0.87, ilp: 0.86, greedy: 0.85, rua: 0.84}}
    - {id: efficiency, figure: 13, measure: mean, given: {metric: spectral_efficiency},
       text: "Efficiency (bit/s/Hz), {policy}", tolerance: optimiser_efficiency,
       values: {ga: 10.79, ilp: 10.79}}
    - {id: efficiency, figure: 13, measure: mean, given: {metric: spectral_efficiency},
       text: "Efficiency (bit/s/Hz), {policy}", tolerance: heuristic_efficiency,
       values: {greedy: 10.28, rua: 10.25}}
    - {id: efficiency_lead, figure: 13, measure: lead_percent, given: {metric: spectral_efficiency},
       text: "Efficiency of ga over {policy} (%)", tolerance: margin,
       values: {greedy: 4.81, rua: 5.094}}
    - {id: levels_off, figure: 13, measure: saturation_point,
       given: {metric: spectral_efficiency, share: 0.95},
       text: "Users at which ga has 95% of its final efficiency", says: near 60, accept: [50, 70]}
    - {id: eurllc, figure: 14, measure: mean, given: {metric: acceptance_eurllc},
       text: "euRLLC acceptance, {policy}", tolerance: probability,
       values: {ga: 0.99, ilp: 0.99, greedy: 0.98, rua: 0.97}}
    - {id: all_eurllc, figure: 14, measure: lowest_mean,
       given: {metric: acceptance_eurllc, up_to: 70},
       text: "euRLLC acceptance up to 70 users, worst policy", says: all served,
       accept: [0.99, .inf]}
    - {id: ldhmc, figure: 15, measure: mean, given: {metric: acceptance_ldhmc},
       text: "LDHMC acceptance, {policy}", tolerance: probability,
       values: {ga: 1, ilp: 1, greedy: 1, rua: 1}}
    - {id: fembb, figure: 16, measure: mean, given: {metric: acceptance_fembb},
       text: "feMBB acceptance, {policy}", tolerance: probability,
       values: {ga: 0.79, ilp: 0.78, greedy: 0.76, rua: 0.76}}
    - {id: fembb_falls, figure: 16, measure: last_point_above,
       given: {metric: acceptance_fembb, level: 0.95},
       text: "Most users at which ga serves 95% of feMBB", says: falls past 50, accept: [40, 60]}
    - {id: handoffs, figure: 17, measure: mean, given: {metric: handoff_probability},
       text: "Handoff probability, {policy}", tolerance: probability,
       values: {ga: 0, ilp: 0, greedy: 0.167, rua: 0.413}}

  macro:
    - {id: efficiency_rises, figure: 18, measure: slope, given: {metric: spectral_efficiency},
       text: "Efficiency that ga gains per macro station (bit/s/Hz)", says: rises,
       accept: [0, .inf]}
    - {id: efficiency_gap, figure: 18, measure: lead_percent, given: {metric: spectral_efficiency},
       text: "Efficiency of ga over {policy} (%)", tolerance: gap, values: {ilp: -0.4}}
    - {id: efficiency_lead, figure: 18, measure: lead_percent, given: {metric: spectral_efficiency},
       text: "Efficiency of ga over {policy} (%)", tolerance: margin,
       values: {greedy: 1.23, rua: 0.97}}
    - {id: acceptance, figure: 19, measure: mean, given: {metric: acceptance},
       text: "Acceptance, {policy}", tolerance: probability,
       values: {ga: 0.867, ilp: 0.855, greedy: 0.774, rua: 0.801}}
    # The paper's "8.4%" is read as a difference of probabilities, as its Fig. 17 uses the word.
    - {id: handoffs, figure: 20, measure: excess, given: {metric: handoff_probability},
       text: "Handoff probability of {policy} less that of ga", tolerance: probability,
       values: {ilp: 0.084, greedy: 0.149, rua: 0.518}}

  overload:
    - {id: flat, figure: 21, measure: change_percent, given: {metric: spectral_efficiency},
       text: "Change in ga's efficiency from 80 to 200 users (%)", says: nearly flat,
       accept: [-5, 5]}
    - {id: efficiency_gap, figure: 21, measure: lead_percent, given: {metric: spectral_efficiency},
       text: "Efficiency of ga over {policy} (%)", tolerance: gap, values: {ilp: -0.5}}
    - {id: efficiency_lead, figure: 21, measure: lead_percent, given: {metric: spectral_efficiency},
       text: "Efficiency of ga over {policy} (%)", tolerance: margin,
       values: {greedy: 0.97, rua: 0.9}}
    - {id: eurllc_lead, figure: 25, measure: lead_percent, given: {metric: acceptance_eurllc},
       text: "euRLLC acceptance of ga over {policy} (%)", tolerance: margin,
       values: {ilp: 3.5, greedy: 8.55, rua: 5.68}}
    - {id: alike, figure: 25, measure: metric_difference,
       given: {metric: acceptance_ldhmc, less: acceptance_fembb},
       text: "LDHMC less feMBB acceptance, {policy}", tolerance: probability,
       values: {ga: 0, ilp: 0, greedy: 0, rua: 0}}
    - {id: acceptance_lead, figure: 26, measure: lead_percent, given: {metric: acceptance},
       text: "Acceptance of ga over {policy} (%)", tolerance: margin,
       values: {ilp: 0.37, greedy: 7, rua: 4.78}}
