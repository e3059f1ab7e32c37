# @package _global_
# Where on the three-bus network the battery earns most.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      case.storage_bus: 1,2,3
