name: dc
susceptance: null  # pglib, matpower or reactance; null: reactance for a folder, else pglib
