"""Every field of a MATPOWER case, and every column of those that a flow needs."""

from feederplan.formats.declared import Declared

FIELDS = "fields"
FAULT_LEVEL = "fault_level"  # ours, which MATPOWER ignores: a source's bus, its MVA and its R/X

DECLARED: dict[str, Declared] = {
    FIELDS: Declared(
        modelled=f"baseMVA bus gen branch {FAULT_LEVEL}",
        without_effect="version gencost areas dcline dclinecost bus_name gen_name gentype genfuel "
        "A l u N H Cw fparm z0 zl zu user_constraints reserves if softlims order success et "
        "iterations f x mu om raw var lin nle nli qdc cost",
        refused={
            "userfcn": "Delete it: its functions are not run.",
            "bus3p line3p xfmr3p load3p gen3p shunt3p lc buslink": "Delete it to solve the "
            "balanced part alone, or give the three-phase network as an OpenDSS model.",
        },
    ),
    "bus": Declared(
        modelled="BUS_I BUS_TYPE PD QD GS BS VA BASE_KV",
        without_effect="BUS_AREA VM ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    ),
    "gen": Declared(
        modelled="GEN_BUS PG QG QMAX QMIN VG GEN_STATUS PMAX PMIN",
        without_effect="MBASE PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q "
        "APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    ),
    "branch": Declared(
        modelled="F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS",
        without_effect="RATE_B RATE_C ANGMIN ANGMAX PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    ),
}
