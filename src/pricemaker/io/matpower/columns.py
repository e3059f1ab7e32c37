"""MATPOWER's names for table columns, with its 1-based numbers."""


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


BUS = _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
BRANCH = _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
ANGLES = _numbered("ANGMIN ANGMAX", 12)
GEN = _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
GEN_V2 = _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11)
GENCOST = _numbered("MODEL STARTUP SHUTDOWN NCOST COST")

# The outputs of MATPOWER's idx_* functions, whose order is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE") | BUS | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": BRANCH
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | ANGLES
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": GEN | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22) | GEN_V2,
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | GENCOST,
}
CONSTANTS = {name: n for outputs in INDEX_FUNCTIONS.values() for name, n in outputs.items()}

# The columns of dcline, with DC_ before the names that other tables use for other columns.
DCLINE = _numbered("DC_PMIN DC_PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1", 10) | {"DC_STATUS": 3}
POSITIONS = CONSTANTS | DCLINE
