# One Slurm job for each run. Set hydra.launcher.partition, and gpus_per_node if you want GPUs.
defaults:
  - submitit_slurm

timeout_min: 240
cpus_per_task: 8
mem_gb: 16
max_num_timeout: 3  # a job that is requeued continues in its run folder
