# An outside program that reads a schedule file and writes a price file. The case is not used.
name: program
command: []  # such as [python, simulator.py]; the two paths are appended
steps: 24
step_minutes: 60
batteries: 1
max_minutes: 60  # for one clearing
infeasible_status: null  # the exit status that means "this schedule does not clear"
fingerprint: null  # with any text, answers are cached; change it when the program's data change
