# The same bars from another take or a repeat; see docs/tools.md.
_target_: kamtorch.stages.Borrow
sample_rate: ${sample_rate}
compared: 4.0
count: 3
least_match: 0.6
most_cents: 20
most_stretch: 1.5
longest: 30
