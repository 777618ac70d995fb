# Xu et al., Figs. 4, 10 and 12: the larger network, with a deadline of 2 s.
format: 1
title: Link load ratio and update time against the number of flows
scenarios: [workloads.py:mesh_with_flows]
planners: [rrsu, emcf, ospf]
parameters:
  network:
    100 switches: {switches: 100, links: 397, full_at: 30000}
  flows: [10000, 20000, 30000, 40000]
seeds: 3
time_limit: 5min
run: {backend: virtual}
compare: {with: emcf, on: [run_load_after, run_update_time_s]}
plots:
  - x: flows
    y: [run_load_after, run_update_time_s, run_throughput_factor, run_load_after/emcf]
