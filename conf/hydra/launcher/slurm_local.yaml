# The same launcher without Slurm: all jobs start at once on this machine.
defaults:
  - submitit_local

timeout_min: 240
cpus_per_task: 1
