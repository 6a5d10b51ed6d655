python_sources = {
  '.': [
    '__init__.py',
    '__main__.py',
    '_cli.py',
    '_parameters.py',
    '_reading.py',
    '_threads.py',
    '_typing.py',
    'diagnostics.py',
    'metrics.py',
    'model_selection.py',
    'preprocessing.py',
    'py.typed',
  ],
  '_data': [
    '__init__.py',
    'labels.py',
    'sample.py',
    'scaling.py',
    'table.py',
    'timeline.py',
  ],
  '_estimators': [
    '__init__.py',
    'base.py',
    'docstrings.py',
    'standard.py',
    'tensor.py',
  ],
  '_evaluation': [
    '__init__.py',
    'charts.py',
    'checkpoint.py',
    'diebold_mariano.py',
    'evaluate.py',
    'models.py',
    'outlook.py',
    'report.py',
    'runs.py',
    'split.py',
    'transform.py',
  ],
  '_results': [
    '__init__.py',
    'chart_style.py',
    'convergence.py',
    'draws.py',
    'export.py',
    'factors.py',
    'fan_chart.py',
    'forecast.py',
    'heat_maps.py',
    'matching.py',
    'path_charts.py',
    'posterior.py',
    'predictive.py',
    'subset_density.py',
    'summary.py',
  ],
  '_sampler': [
    '__init__.py',
    'block.py',
    'chain.py',
    'covariance.py',
    'margin_priors.py',
    'mean.py',
    'memory.py',
    'priors.py',
    'progress.py',
    'rank.py',
    'tensor.py',
    'volatility.py',
  ],
  'datasets': [
    '__init__.py',
    '_simulated.py',
    '_us_macro.py',
    'us_macro.csv',
  ],
}

foreach folder, names : python_sources
  foreach name : names
    py.install_sources(folder / name, subdir: 'sktensorvar', preserve_path: true)
  endforeach
endforeach

subdir('_kernels')
