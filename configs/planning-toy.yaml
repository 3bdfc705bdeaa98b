# Planning where nothing changes or ages, so that the best plan is known: fill the roof at once
problem:
  name: planning
  house: 1
  roof: [{slots: 8, tilt_degrees: 40}]
  budget: 10000
  actions: complex
  catalogue:
    - name: toy
      peak_w: 390
      price_per_w: 1.323
      inverter_w: 315
      cells: back_contact
      life_years: null
      degradation_percent: 0
      degradation_deviation_percent: 0
  battery: {modules: 0}
  tariff: {per_kwh: 0.475, drift: 0, volatility: 0, peak_factor: 1, off_peak_factor: 1, export_shares: 0.8}
  panel_prices: {drift: 0, volatility: 0}
  cell_gain_percent: 0
  grid_carbon: {long_run_kg_per_kwh: 0.553, volatility: 0}
  finance: {inflation: 0, upkeep_per_kw: 26.5}
  varied_starts: 0
algorithm:
  name: ppo
  envs: 64
  rollout_steps: 25
  batch_size: 400
  discount: 1.0
  learning_rate: 0.003
stop:
  seconds: 10
