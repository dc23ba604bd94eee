# Written by tests/surface.py at a release. Never edit or regenerate it.
names:
  :Calibration:
    (): (chip, f_max, charging_energy, asymmetry, offset, period, matrix, uncertainty=None, regime='dc', operating_point=..., method='given', verdict=..., excluded=..., zones=(), summary=..., guid=None, created=...)
    asymmetry: null
    avoid: null
    calibrated: null
    charging_energy: null
    chip: null
    created: null
    crosstalk: null
    crosstalk_error: null
    excluded: null
    f_max: null
    fluxes: (self, voltages)
    frequencies: (self, voltages, *, dressed=False)
    frequency_errors: (self, voltages)
    from_chip: (chip, crosstalk=None)
    from_dict: (content, source='The calibration')
    from_parameters: (chip, parameters, **details)
    guid: null
    lines: null
    load: (path)
    matrix: null
    method: null
    offset: null
    operating_point: null
    parameters: null
    period: null
    qubits: null
    regime: null
    replace: (self, **changes)
    require_regime: (self, regime, purpose)
    save: (self, path)
    summary: null
    table: null
    to_dict: (self)
    uncertainty: null
    verdict: null
    voltages: (self, frequencies, *, dressed=False, branch=None, hold=None)
    voltages_for_flux: (self, flux, *, hold=None)
    zones: null
  :Chip:
    (): (*, version=1, name='chip', qubits, couplings=(), lines={})
    branch_signs: (self, branch=None)
    coupling_graph: (self)
    couplings: null
    distances: (self)
    from_dict: (content, source='The chip')
    guess: (self, field)
    line_names: null
    lines: null
    load: (path)
    name: null
    qubit_names: null
    qubits: null
    save: (self, path)
    to_dict: (self)
    version: null
  :CrosstalkTrainingRun:
    (): (setup, calibration=None, layouts=None, *, method='joint', seed=None, retrain='all', qubits=None, branch=None, one_sided=False, band=(100000000.0, 1000000000.0), around=None, target_error=None, batch=None, zz='auto', optimizer='lbfgs', warm=None)
    run: (self, *, resume=False, restore=True, progress=False)
    dry_run: (self)
  :DirectCrosstalkRun:
    (): (setup, calibration, elements=None, *, points=10, branch=None)
    run: (self, *, resume=False, restore=True, progress=False)
    dry_run: (self)
  :FastFluxTrainingRun:
    (): (setup, calibration, layouts=None, *, operating_point=None, target_error=3.3e-05, seed=None, zz='auto')
    run: (self, *, resume=False, restore=True, progress=False)
    dry_run: (self)
  :FluxRack:
    (): (name, lines, limits, max_step, settle=0.0, *, ramp_rate=None, start=None, tolerance=None, patience=1.0, **kwargs)
    IDN: null
    apply: (self, voltages)
    check: (self, voltages)
    check_wiring: (self)
    duration: (self, start, end)
    get_idn: (self)
    limits: null
    line_names: null
    patience: null
    read: (self)
    restoring: (self)
    setpoints: (self)
    settle: null
    snapshot_base: (self, update=False, params_to_skip_update=None)
    units: null
    wiring: (self)
  :FluxcalError:
    is a: [Exception]
  :FluxcalWarning:
    is a: [UserWarning, Warning, Exception]
  :FunctionReadout:
    (): (name, measure, *, prepare=None, ramsey=None, **kwargs)
    IDN: null
    frequency_range: null
    get_idn: (self)
    max_simultaneous: null
    max_span: null
    measure: (self, axes)
    measure_ramsey: (self, drives, delays)
    prepare: (self, voltages)
    ramsey: (self, drives, delays)
    retries: null
    scan: (self, axes)
    seconds_per_step: null
    snapshot_base: (self, update=False, params_to_skip_update=None)
    supports_ramsey: null
  :RamseyRun:
    (): (setup, calibration, *, frequencies=None, dressed=False, hold=None, tolerance=15000.0, rounds=6, layouts=None, seed=None, retrain='all', qubits=None, one_sided=False, band=(100000000.0, 1000000000.0), target_error=None, branch=None, points=51, max_delay=1e-05)
    run: (self, *, resume=False, restore=True, progress=False)
    dry_run: (self)
  :Readout:
    (): (name, *, max_simultaneous=None, max_span=None, frequency_range=None, seconds_per_step=0.01, retries=2, **kwargs)
    IDN: null
    frequency_range: null
    get_idn: (self)
    max_simultaneous: null
    max_span: null
    measure: (self, axes)
    measure_ramsey: (self, drives, delays)
    prepare: (self, voltages)
    ramsey: (self, drives, delays)
    retries: null
    scan: (self, axes)
    seconds_per_step: null
    snapshot_base: (self, update=False, params_to_skip_update=None)
    supports_ramsey: null
  :Result:
    (): (kind, verdict, data, summary=..., calibration=None, options=..., database=None, run_id=None, guid=None, analysis_run_id=None, analysis_guid=None, experiment_data=None)
    analysis_guid: null
    analysis_run_id: null
    calibration: null
    data: null
    database: null
    experiment_data: null
    guid: null
    kind: null
    options: null
    run_id: null
    summary: null
    verdict: null
  :Setup:
    (): (chip, rack, readout, database=None, station=None, max_simultaneous=None, max_span=None, linewidth=2000000.0, pulses=None)
    check: (self)
    chip: null
    database: null
    limits: (self, rack=None)
    linewidth: null
    max_simultaneous: null
    max_span: null
    path: null
    pulses: null
    rack: null
    readout: null
    scan_limits: null
    snapshot: (self)
    station: null
    wiring: (self)
  :SpectroscopySweep:
    (): (setup, calibration=None, *, qubits=None, arc=False, points=15, bias=None, hold=None, center=None, span=None, step=None)
    run: (self, *, resume=False, restore=True, progress=False)
    dry_run: (self)
  :TwoToneReadout:
    (): (name, frequency, signal, *, pair=None, dwell=0.0, tone=None, resonators=None, prepare=None, select=None, **kwargs)
    IDN: null
    check_wiring: (self)
    dwell: null
    frequency_range: null
    get_idn: (self)
    max_simultaneous: null
    max_span: null
    measure: (self, axes)
    measure_ramsey: (self, drives, delays)
    prepare: (self, voltages)
    ramsey: (self, drives, delays)
    resonators: null
    retries: null
    scan: (self, axes)
    seconds_per_step: null
    snapshot_base: (self, update=False, params_to_skip_update=None)
    supports_ramsey: null
  :ValidationRun:
    (): (setup, calibration, layouts=10, *, seed=None, tolerance=1000000.0, qubits=None, branch=None, band=(100000000.0, 1000000000.0), around=None, zz='auto')
    run: (self, *, resume=False, restore=True, progress=False)
    dry_run: (self)
  :VirtualFlux:
    (): (name, rack, calibration, *, branch=None, **kwargs)
    IDN: null
    calibration: null
    check_wiring: (self)
    flux: null
    fluxes: (self)
    frequencies: (self, *, dressed=False)
    frequency: null
    get_idn: (self)
    rack: null
    set_fluxes: (self, fluxes)
    set_frequencies: (self, frequencies, *, dressed=False)
    snapshot_base: (self, update=False, params_to_skip_update=None)
  :browse: (database=None, setup=None, *, page_size=10)
  :calibrate: (setup, layouts=None, *, method='joint', seed=None, start=None, target_error=None, branch=None, one_sided=False, band=(100000000.0, 1000000000.0), zz='auto', optimizer='lbfgs', validation=10, tolerance=1000000.0, resume=False, restore=True, progress=False)
  :calibration_history: (chip=None, database=None, *, regime='dc')
  :compare: (old, new)
  :dry_run: (setup, calibration=None, **options)
  :export: (calibration, format, path, *, ports=None)
  :fit_arc: (bias, frequency, signal, *, guess=None)
  :fit_distance_law: (calibration)
  :fit_line: (frequency, signal)
  :flux_waveforms: (calibration, *, flux=None, frequencies=None, limits, duration=1e-07, ramp=5e-09, sample_rate=1000000000.0, branch=None, dressed=False)
  :latest_calibration: (chip=None, database=None, *, regime='dc')
  :learn: (chip, voltages, frequencies, method='joint', *, errors=None, start=None, dressed=True, zz='auto', optimizer='lbfgs', branch=None)
  :load_result: (run, database=None)
  :load_station: (path, *, rack=None, readout=None)
  :plot_calibration: (calibration)
  :plot_history: (chip=None, database=None, *, regime='dc')
  :plot_result: (result)
  :read_layouts: (path, chip, *, voltage_unit='', frequency_unit='', columns=None, sheet=None, decimal=None)
  :read_matrix: (path, chip, *, percent=None, transpose=None, sheet=None, decimal=None)
  :read_spectroscopy: (path, *, run=None, frequency=None, signal=None, bias=None, frequency_unit='', bias_unit='', sheet=None, decimal=None)
  :reanalyse: (run, database=None, **options)
  :recalibrate: (setup, calibration=None, *, retrain='offsets', layouts=None, seed=None, qubits=None, around=None, band=(100000000.0, 1000000000.0), branch=None, one_sided=False, target_error=None, zz='auto', validation=2, tolerance=1000000.0, resume=False, restore=True, progress=False)
  :rerun: (run, setup, *, database=None, restore=True, progress=False, **changes)
  :resume: (run, setup, *, restore=True, progress=False)
  :write_report: (source, path, *, database=None)
  simulation:Defect:
    (): (qubit, frequency, coupling)
    coupling: null
    frequency: null
    qubit: null
    unpacks to: [qubit, frequency, coupling]
  simulation:MockRack:
    (): (name, lines, limits=(-10.0, 10.0), max_step=None, *, bits=20, source='mock_dac', **kwargs)
    IDN: null
    apply: (self, voltages)
    check: (self, voltages)
    check_wiring: (self)
    duration: (self, start, end)
    get_idn: (self)
    limits: null
    line_names: null
    patience: null
    read: (self)
    restoring: (self)
    setpoints: (self)
    settle: null
    snapshot_base: (self, update=False, params_to_skip_update=None)
    units: null
    wiring: (self)
  simulation:MockReadout:
    (): (name, rack, device=None, *, chip=None, pulses=None, **kwargs)
    IDN: null
    device: null
    frequency_range: null
    get_idn: (self)
    max_simultaneous: null
    max_span: null
    measure: (self, axes)
    measure_ramsey: (self, drives, delays)
    prepare: (self, voltages)
    pulses: null
    ramsey: (self, drives, delays)
    retries: null
    scan: (self, axes)
    seconds_per_step: null
    snapshot_base: (self, update=False, params_to_skip_update=None)
    supports_ramsey: null
    voltages: (self)
  simulation:Spur:
    (): (qubit, frequency, height=2.0, width=2000000.0)
    frequency: null
    height: null
    qubit: null
    width: null
    unpacks to: [qubit, frequency, height, width]
  simulation:VirtualChip:
    (): (chip, truth, seed=0, noise=500000.0, linewidth=3000000.0, signal_to_noise=15.0, zz=1.0, two_photon=0.0, drift=0.0, defects=(), spurs=(), dead=(), dephasing_time=2e-06, wander=3000.0, pulsed_crosstalk=0.0001, pulsed_period=2.5, broken=())
    broken: null
    chip: null
    dead: null
    defects: null
    dephasing_time: null
    drift: null
    frequencies: (self, voltages, pulses=None)
    fringes: (self, voltages, drives, delays)
    line_centres: (self, voltages, driven, pulses=None)
    linewidth: null
    noise: null
    pulsed: null
    pulsed_crosstalk: null
    pulsed_period: null
    random_for: (self, *arrays)
    seed: null
    shift_offsets: (self, spread, seed=0)
    signal_to_noise: null
    spurs: null
    traces: (self, voltages, axes, pulses=None)
    true_errors: (self, calibration, targets)
    truth: null
    two_photon: null
    wander: null
    zz: null
  simulation:mock_instruments: (device, **rack_keywords)
  simulation:mock_pulses: (readout, **rack_keywords)
  simulation:true_median_error: (device, calibration, limits, branch=None)
  simulation:virtual_chip: (qubits=16, *, seed=0, kind='flip-chip', names=None, extra_lines=0, tls=0, spurs=0, dead=0, quiet=False, **options)
  simulation.studies:STUDIES: null
  simulation.studies:compare_study: (dataset)
  simulation.studies:describe_study: (dataset)
  simulation.studies:run_study: (name, *, quick=False, seed=0, executor=None)
  errors:FluxcalError:
    is a: [Exception]
  errors:InputError:
    is a: [FluxcalError, ValueError, Exception]
  errors:LimitError:
    is a: [InputError, FluxcalError, ValueError, Exception]
  errors:InstrumentError:
    is a: [FluxcalError, RuntimeError, Exception]
  errors:StorageError:
    is a: [FluxcalError, RuntimeError, Exception]
  errors:AnalysisError:
    is a: [FluxcalError, RuntimeError, Exception]
  errors:FluxcalWarning:
    is a: [UserWarning, Warning, Exception]
  fitting.lines:fit_lines: (frequencies, signals)
  fitting.lines:line_curves: (frequency, signal)
  fitting.spectrum:fit_spectrum: (bias, frequency, error=None, *, guess=None)
  instruments.qblox:spi_rack: (name, address, modules, is_dummy=False, **kwargs)
  learning.direct:direct_element: (voltages, frequencies, *, f_max, charging_energy, asymmetry, period, flux, errors=None)
  learning.distance:fit_distance_law: (calibration)
  plots.figures:save_figures: (figures, folder)
  plots.studies:plot_study: (dataset)
  plots.style:png: (figure, dots_per_inch=130)
returned:
  :Calibration.uncertainty:
    crosstalk_errors: (self, parameters)
    factors: null
    flux_errors: (self, voltages)
    frequency_errors: (self, parameters, voltages)
    project: (self, voltages, by_spectrum, by_flux)
    scale: null
    shared: null
    variance_along: (self, voltages, by_spectrum, by_flux)
    variances: (self)
  :Calibration.verdict:
    good: null
    notes: null
    quality: null
    reasons: null
  :Calibration.zones:
    high: null
    kind: null
    low: null
    qubit: null
    unpacks to: [qubit, low, high, kind]
  :Chip.lines:
    position: null
    range: null
  :Chip.qubits:
    anharmonicity: null
    asymmetry: null
    avoid: null
    branch: null
    charging_energy: null
    f_max: null
    offset: null
    period: null
    position: null
  :browse:
    children: null
    database: null
    refresh: (self)
    result: null
    setup: null
  :dry_run:
    bias_settings: null
    frequency_steps: null
    limits: null
    scans: null
    seconds: null
    voltages: null
  :fit_arc:
    asymmetry: null
    asymmetry_error: null
    center_errors: null
    centers: null
    charging_energy: null
    charging_energy_error: null
    covariance: null
    f_max: null
    f_max_error: null
    found: null
    frequency: (self, bias)
    offset: null
    offset_error: null
    period: null
    period_error: null
    reason: null
    scatter: null
    sweet_spot: null
    sweet_spot_error: null
    undetermined: null
    used: null
  :fit_distance_law:
    decay: null
    decay_error: null
    distances: null
    floor: null
    floor_error: null
    level: (self, distance)
    magnitudes: null
    resolved: null
    scatter: null
    spread: null
  :fit_line:
    center: null
    center_error: null
    found: null
    peaks: null
    reason: null
    width: null
  :fit_line.peaks:
    center: null
    center_error: null
    height: null
    significance: null
    width: null
  :load_station:
    close: (self)
    rack: null
    readout: null
    station: null
    unpacks to: [station, rack, readout]
  :read_spectroscopy:
    bias: null
    frequency: null
    signal: null
  learning.direct:direct_element:
    error: null
    flux: null
    residual: null
    value: null
    unpacks to: [value, error, flux, residual]
  simulation.studies:compare_study:
    joint: null
    paper: null
    published: null
    quantity: null
    unpacks to: [quantity, published, paper, joint]
summary keys: [anharmonicity_correction, bias_settings, budget_dispersive, budget_line_fit, budget_total, budget_zz, coupling_error, expected_error, frequency_steps, linewidth, median_error, noise, percentile_5, percentile_95, predicted_error, uncompensated_error, x_gate_fidelity, zz_strength]
commands:
  fluxcal:
    --version: {flag: true}
  demo:
    --qubits: {default: 16}
    --out: {default: fluxcal-demo}
    --seed: {default: 1}
    --method: {choices: [joint, paper]}
    --layouts: {}
    --progress: {flag: true, default: true}
    --no-progress: {flag: true, default: true}
  init:
    --grid: {default: 4x4}
    --out: {default: .}
  calibrate:
    --station: {default: station.yaml}
    --chip: {default: chip.yaml}
    --out: {default: fluxcal-results}
    --database: {variable: FLUXCAL_DATABASE}
    --dry-run: {flag: true}
    --restore: {flag: true, default: true}
    --no-restore: {flag: true, default: true}
    --progress: {flag: true, default: true}
    --no-progress: {flag: true, default: true}
    --resume: {flag: true}
    --method: {choices: [joint, paper]}
    --optimizer: {choices: [lbfgs, sgd, adam]}
    --layouts: {}
    --target-error: {}
    --seed: {}
    --branch: {}
    --one-sided: {flag: true}
    --band: {}
    --zz: {}
    --validation: {}
    --tolerance: {}
    --start: {}
    --percent: {flag: true}
    --no-percent: {flag: true}
    --transpose: {flag: true}
    --no-transpose: {flag: true}
    --start-sheet: {}
    --start-decimal: {choices: [., ',']}
    --rack: {}
    --readout: {}
    --max-simultaneous: {}
    --max-span: {}
    --linewidth: {}
  recalibrate:
    argument 1: {}
    --station: {default: station.yaml}
    --chip: {default: chip.yaml}
    --out: {default: fluxcal-results}
    --database: {variable: FLUXCAL_DATABASE}
    --dry-run: {flag: true}
    --restore: {flag: true, default: true}
    --no-restore: {flag: true, default: true}
    --progress: {flag: true, default: true}
    --no-progress: {flag: true, default: true}
    --resume: {flag: true}
    --retrain: {}
    --qubits: {}
    --around: {}
    --layouts: {}
    --target-error: {}
    --seed: {}
    --branch: {}
    --one-sided: {flag: true}
    --band: {}
    --zz: {}
    --validation: {}
    --tolerance: {}
    --rack: {}
    --readout: {}
    --max-simultaneous: {}
    --max-span: {}
    --linewidth: {}
  resume:
    argument 1: {}
    --station: {default: station.yaml}
    --chip: {default: chip.yaml}
    --out: {default: fluxcal-results}
    --database: {variable: FLUXCAL_DATABASE}
    --dry-run: {flag: true}
    --restore: {flag: true, default: true}
    --no-restore: {flag: true, default: true}
    --progress: {flag: true, default: true}
    --no-progress: {flag: true, default: true}
    --rack: {}
    --readout: {}
    --max-simultaneous: {}
    --max-span: {}
    --linewidth: {}
    --pulses: {}
  rerun:
    argument 1: {required: true}
    --from: {}
    --station: {default: station.yaml}
    --chip: {default: chip.yaml}
    --out: {default: fluxcal-results}
    --database: {variable: FLUXCAL_DATABASE}
    --dry-run: {flag: true}
    --restore: {flag: true, default: true}
    --no-restore: {flag: true, default: true}
    --progress: {flag: true, default: true}
    --no-progress: {flag: true, default: true}
    --layouts: {}
    --target-error: {}
    --seed: {}
    --tolerance: {}
    --rack: {}
    --readout: {}
    --max-simultaneous: {}
    --max-span: {}
    --linewidth: {}
    --pulses: {}
  runs:
    argument 1: {}
    --database: {variable: FLUXCAL_DATABASE}
    --last: {}
  show:
    argument 1: {required: true}
    --database: {variable: FLUXCAL_DATABASE}
    --out: {}
  reanalyse:
    argument 1: {required: true}
    --database: {variable: FLUXCAL_DATABASE}
    --out: {}
    --method: {choices: [joint, paper]}
    --optimizer: {choices: [lbfgs, sgd, adam]}
    --zz: {}
    --retrain: {}
    --qubits: {}
    --branch: {}
    --band: {}
    --tolerance: {}
  history:
    argument 1: {}
    --database: {variable: FLUXCAL_DATABASE}
    --chip: {}
    --out: {}
  report:
    argument 1: {}
    --database: {variable: FLUXCAL_DATABASE}
    --out: {default: report.html}
  browse:
    argument 1: {}
    --database: {variable: FLUXCAL_DATABASE}
  learn:
    argument 1: {required: true}
    --chip: {default: chip.yaml}
    --out: {}
    --method: {choices: [joint, paper]}
    --optimizer: {choices: [lbfgs, sgd, adam]}
    --zz: {}
    --branch: {}
    --errors: {}
    --dressed: {flag: true}
    --no-dressed: {flag: true}
    --voltage-unit: {}
    --frequency-unit: {}
    --sheet: {}
    --decimal: {choices: [., ',']}
    --columns: {many: true}
    --start: {}
    --percent: {flag: true}
    --no-percent: {flag: true}
    --transpose: {flag: true}
    --no-transpose: {flag: true}
    --start-sheet: {}
    --start-decimal: {choices: [., ',']}
  fit:
    argument 1: {required: true}
    --run: {}
    --frequency: {}
    --signal: {many: true}
    --bias: {}
    --bias-unit: {}
    --frequency-unit: {}
    --sheet: {}
    --decimal: {choices: [., ',']}
    --period: {}
    --f-max: {}
    --charging-energy: {}
    --asymmetry: {}
    --json: {flag: true}
  export:
    argument 1: {required: true}
    --format: {required: true, choices: [csv, netcdf, qibocal, qm, qblox, qdac2]}
    --out: {required: true}
    --ports: {many: true}
    --database: {variable: FLUXCAL_DATABASE}
  study:
    argument 1: {}
    --quick: {flag: true}
    --seed: {default: 0}
    --workers: {default: 1}
    --out: {default: fluxcal-studies}
exit codes: [1, 2, 3, 130]
