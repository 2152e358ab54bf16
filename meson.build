project(
  'spdopt',
  'c',
  version: '0.4.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

# An editable build leaves bytecode beside the source, which a later wheel must not take along.
find_caches = '''
import pathlib, sys
root = pathlib.Path(sys.argv[1])
print(*(path.relative_to(root).as_posix() for path in root.rglob("__pycache__")))
'''
package = meson.current_source_dir() / 'src/spdopt'
caches = run_command(py, '-c', find_caches, package, check: true).stdout().split()
install_subdir(
  'src/spdopt',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: ['_core'] + caches,
)
subdir('src/spdopt/_core')
