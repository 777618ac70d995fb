# The kept pair fills 60% of m-d, and meets itself there for 4 ms.
format: 1
topology:
  defaults: {capacity: 10Mbps, delay: 1ms}
  links: [[s, a, {delay: 5ms}], [a, m], [s, b], [b, m], [m, d]]
  hosts: {ctl: s, h1: s, h2: d}
drain: {links: [[s, a]]}
inband:
  controller: ctl
  keep: [{between: [h1, h2], rate: 6Mbps}]
  weights: {old: {}}
