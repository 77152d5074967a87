"""Settings, as the C library takes them."""


cdef list fill_config(v2i_config *config, dict settings):
    """Returns the arrays that the config points into, which must outlive it."""
    V2I_CONFIG_INIT(config)
    config.antennas = settings["antennas"]
    config.rf_chains = settings["rf_chains"]
    config.phase_bits = settings["phase_bits"]
    config.sub_connected = settings["sub_connected"]
    config.hybrid = settings["hybrid"]
    config.spacing_wavelengths = settings["spacing_wavelengths"]
    config.mounting_angle_rad = settings["mounting_angle_rad"]
    config.rsu_height_m = settings["rsu_height_m"]
    config.lane_offset_m = settings["lane_offset_m"]
    config.start_m = settings["start_m"]
    config.end_m = settings["end_m"]
    config.period_s = settings["period_s"]
    config.lead_periods = settings["lead_periods"]
    config.swap_iq = settings["swap_iq"]
    config.conjugate = settings["conjugate"]
    config.probes = settings["probes"]
    config.survey = settings["survey"]
    config.tracker = settings["tracker"]
    config.max_vehicles = settings["max_vehicles"]
    config.estimate_acceleration = settings["estimate_acceleration"]
    config.speed_noise_mps = settings["speed_noise_mps"]
    config.accel_threshold = settings["accel_threshold"]
    config.coast_s = settings["coast_s"]
    config.release_s = settings["release_s"]
    config.selection = settings["selection"]
    config.hold_steps = settings["hold_steps"]
    config.hysteresis = settings["hysteresis"]
    config.design_snr_db = settings["design_snr_db"]
    config.rows = settings["rows"]
    config.row_spacing_wavelengths = settings["row_spacing_wavelengths"]
    config.tilt_rad = settings["tilt_rad"]
    config.unit_x_m = settings["unit_x_m"]
    config.unit_y_m = settings["unit_y_m"]
    config.motion = settings["motion"]
    config.timing = settings["timing"]
    config.pattern_rows = settings["pattern_rows"]
    config.pattern_circle = settings["pattern_circle"]
    config.accel_noise_mps2 = settings["accel_noise_mps2"]
    config.drift_noise_mps = settings["drift_noise_mps"]
    config.innovation_gate = settings["innovation_gate"]
    config.confirm_score = settings["confirm_score"]
    config.step_score = settings["step_score"]
    config.search_share = settings["search_share"]
    config.rival_path_db = settings["rival_path_db"]
    config.switch_stds = settings["switch_stds"]
    config.position_period_s = settings["position_period_s"]
    config.position_gate = settings["position_gate"]
    config.width_m = settings["width_m"]
    config.antenna_std_m = settings["antenna_std_m"]
    config.place_std_m = settings["place_std_m"]
    config.angle_std_rad = settings["angle_std_rad"]
    config.level_x_m, config.level_y_m = settings["level_point_m"]

    kept = []

    def checked(name, dtype, count):
        array = np.ascontiguousarray(settings[name], dtype)
        if array.size != count:
            raise InputError(f"{name} has {array.size} values, and needs {count}.")
        kept.append(array)
        return array

    points, config.beams = np.shape(settings["patterns"])
    config.pattern_points = points // max(config.pattern_rows, 1)
    patterns = checked(
        "patterns", np.float32, config.pattern_rows * config.pattern_points * config.beams)
    labels = checked("labels", np.uint16, config.beams)
    positions = checked("positions", np.int32, config.antennas)
    element_gains = checked("element_gains", np.complex64, config.antennas)
    chain_gains = checked("chain_gains", np.complex64, config.rf_chains)
    chain_order = checked("chain_order", np.int32, config.rf_chains)
    config.chain_order = <const int32_t *>data_of(chain_order)
    if settings["responses"] is not None:
        config.response_rows, config.response_points, _ = np.shape(settings["responses"])
        responses = checked("responses", np.complex64,
                            config.response_rows * config.response_points * config.antennas)
        config.responses = <const v2i_complex *>data_of(responses)
    if settings["lanes"]:
        lane_ends = np.cumsum([len(line) for line in settings["lanes"]], dtype=np.int32)
        lane_points = np.ascontiguousarray(np.concatenate(settings["lanes"]), float)
        if lane_points.shape[1:] != (2,):
            raise InputError("Give each lane as rows of x and y.")
        kept += [lane_ends, lane_points]
        config.lanes, config.lane_ends = len(lane_ends), <const int32_t *>data_of(lane_ends)
        config.lane_points = <const double *>data_of(lane_points)
        if len(settings["lane_heights_m"]):
            lane_heights_m = checked("lane_heights_m", float, len(lane_points))
            config.lane_heights_m = <const double *>data_of(lane_heights_m)
        if len(settings["lane_one_way"]):
            lane_one_way = checked("lane_one_way", np.uint8, config.lanes)
            config.lane_one_way = <const uint8_t *>data_of(lane_one_way)
    config.patterns = <const float *>data_of(patterns)
    config.labels = <const uint16_t *>data_of(labels)
    config.positions = <const int32_t *>data_of(positions)
    config.element_gains = <const v2i_complex *>data_of(element_gains)
    config.chain_gains = <const v2i_complex *>data_of(chain_gains)
    return kept
