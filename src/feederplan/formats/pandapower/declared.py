"""Every table, column and saved option of a net.

pandapower ignores the tables and columns that users add, so those have no effect here either.
"""

from feederplan.formats.declared import Declared

TABLES, OPTIONS = "tables", "user_pf_options"

_RANGES = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE = "id_q_capability_characteristic reactive_capability_curve curve_style"
_PHASES = "p_a_mw q_a_mvar p_b_mw q_b_mvar p_c_mw q_c_mvar"
_TAP = (
    "tap_side tap_neutral tap_min tap_max tap_step_percent tap_step_degree tap_pos "
    "tap_changer_type tap_dependency_table id_characteristic_table"
)
_SWITCH_OFF = "Set its in_service to False"
_BY_PHASE = Declared(
    modelled=f"bus {_PHASES} scaling in_service type",
    without_effect="name sn_mva sn_a_mva sn_b_mva sn_c_mva current_source",
)

DECLARED: dict[str, Declared] = {
    TABLES: Declared(
        modelled="bus line trafo trafo3w impedance switch ext_grid gen sgen storage load motor "
        "asymmetric_load asymmetric_sgen shunt ward xward controller characteristic "
        "trafo_characteristic_table shunt_characteristic_table q_capability_curve_table "
        f"q_capability_characteristic f_hz sn_mva {OPTIONS}",
        without_effect="name version format_version converged OPF_converged std_types group "
        "measurement poly_cost pwl_cost bus_dc trafo_characteristic_spline "
        "shunt_characteristic_spline",
        refused={
            "svc ssc": f"{_SWITCH_OFF}, and hold the voltage with a gen of 0 MW.",
            "tcsc": f"{_SWITCH_OFF}, and put an impedance in its place.",
            "dcline": f"{_SWITCH_OFF}, and put a gen at each end.",
            "vsc vsc_stacked vsc_bipolar": f"{_SWITCH_OFF}, and put an sgen at its AC bus.",
            "line_dc load_dc source_dc": f"{_SWITCH_OFF}.",
        },
    ),
    OPTIONS: Declared(
        modelled="calculate_voltage_angles trafo_model trafo_loading trafo3w_losses "
        "switch_rx_ratio enforce_p_lims enforce_q_lims voltage_depend_loads "
        "consider_line_temperature neglect_open_switch_branches",
        without_effect="algorithm init init_vm_pu init_va_degree init_results max_iteration "
        "tolerance_mva check_connectivity numba lightsim2grid recycle only_v_results use_umfpack "
        "permc_spec v_debug run_control copy_constraints_to_ppc tdpf_delay_s tdpf_update_r_theta",
        refused={
            "distributed_slack": "Remove it, and give each gen its share in p_mw.",
            "tdpf": "Remove it. For fixed temperatures, save consider_line_temperature.",
            "ac mode": "Remove it: only an AC power flow is solved.",
            "delta delta_q p_lim_default q_lim_default": "Remove it, and give each gen its limits.",
        },
    ),
    "bus": Declared(
        modelled="vn_kv in_service", without_effect="name type zone geo min_vm_pu max_vm_pu"
    ),
    "line": Declared(
        modelled="from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km "
        "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km max_i_ka df parallel alpha "
        "temperature_degree_celsius in_service",
        without_effect="name std_type type geo max_loading_percent g0_us_per_km endtemp_degree "
        "tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m "
        "air_temperature_degree_celsius reference_temperature_degree_celsius "
        "solar_radiation_w_per_sq_m solar_absorptivity emissivity r_theta_kelvin_per_mw "
        "mc_joule_per_m_k",
    ),
    "trafo": Declared(
        modelled="hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent "
        f"shift_degree {_TAP} tap2_side tap2_neutral tap2_step_percent tap2_step_degree tap2_pos "
        "tap2_changer_type parallel df in_service vector_group vk0_percent vkr0_percent "
        "mag0_percent mag0_rx si0_hv_partial xn_ohm rn_ohm",
        without_effect="name std_type max_loading_percent tap2_min tap2_max oltc pt_percent "
        "power_station_unit",
        refused={"leakage_resistance_ratio_hv leakage_reactance_ratio_hv": "Set it to 0.5."},
    ),
    "trafo3w": Declared(
        modelled="hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv "
        "vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent "
        f"pfe_kw i0_percent loss_side shift_mv_degree shift_lv_degree {_TAP} tap_at_star_point "
        "in_service",
        without_effect="name std_type max_loading_percent vector_group vk0_hv_percent "
        "vk0_mv_percent vk0_lv_percent vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent",
    ),
    "impedance": Declared(
        modelled="from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu rft0_pu "
        "xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu sn_mva in_service",
        without_effect="name",
    ),
    "switch": Declared(modelled="bus element et closed z_ohm in_ka", without_effect="name type"),
    "ext_grid": Declared(
        modelled="bus vm_pu va_degree in_service min_p_mw max_p_mw s_sc_max_mva rx_max x0x_max "
        "r0x0_max",
        without_effect="name slack_weight controllable min_q_mvar max_q_mvar s_sc_min_mva rx_min "
        "x0x_min r0x0_min",
    ),
    "gen": Declared(
        modelled=f"bus p_mw vm_pu scaling slack in_service {_RANGES} {_CURVE}",
        without_effect="name type sn_mva controllable slack_weight min_vm_pu max_vm_pu vn_kv "
        "xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
    ),
    "sgen": Declared(
        modelled=f"bus p_mw q_mvar scaling in_service type {_RANGES} {_CURVE}",
        without_effect="name sn_mva controllable current_source k rx generator_type max_ik_ka "
        "kappa lrc_pu",
    ),
    "storage": Declared(
        modelled="bus p_mw q_mvar scaling in_service",
        without_effect=f"name type sn_mva soc_percent min_e_mwh max_e_mwh controllable {_RANGES}",
    ),
    "load": Declared(
        modelled="bus p_mw q_mvar const_z_p_percent const_i_p_percent const_z_q_percent "
        "const_i_q_percent scaling in_service type",
        without_effect=f"name sn_mva controllable zone {_RANGES}",
    ),
    "motor": Declared(
        modelled="bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling in_service",
        without_effect="name cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "asymmetric_load": _BY_PHASE,
    "asymmetric_sgen": _BY_PHASE,
    "shunt": Declared(
        modelled="bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table "
        "in_service",
        without_effect="name max_step",
    ),
    "ward": Declared(modelled="bus ps_mw qs_mvar pz_mw qz_mvar in_service", without_effect="name"),
    "xward": Declared(
        modelled="bus ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu in_service",
        without_effect="name slack_weight",
    ),
    "controller": Declared(
        modelled="object in_service level", without_effect="order initial_run recycle"
    ),
}

# A name that is refused does no harm with this value.
HARMLESS: dict[str, object] = {
    **{"distributed_slack": False, "tdpf": False, "ac": True, "mode": "pf"},
    **{"delta": 0, "delta_q": 0, "p_lim_default": 1e9, "q_lim_default": 1e9},
    **{"leakage_resistance_ratio_hv": 0.5, "leakage_reactance_ratio_hv": 0.5},
}
