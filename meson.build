project(
  'spdopt',
  'c',
  version: '0.3.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

install_subdir(
  'src/spdopt',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: [
    '_core',
    '__pycache__',
    'manifolds/__pycache__',
    '_rows/__pycache__',
    'matrices/__pycache__',
    'mixture/fitting/__pycache__',
    'mixture/markov/__pycache__',
    'mixture/model/__pycache__',
    'metric_learning/__pycache__',
    'mixture/__pycache__',
    'problems/__pycache__',
    'solvers/__pycache__',
  ],
)
subdir('src/spdopt/_core')
