cc = meson.get_compiler('c')

subdir('vectorised')

checks = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-Xlanguage_level=3',
  '-Xboundscheck=' + checks,
  '-Xinitializedcheck=' + checks,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xcpow=True',
  '-Xauto_pickle=False',
  '-Xbinding=False',
]

# `kernels` is large and mostly passes arrays on, so it gets the level that compiles fastest.
foreach name, level : {'kernels': '1', 'routines': '3'}
  py.extension_module(
    name,
    name + '.pyx',
    c_args: dispatch_args,
    cython_args: cython_args,
    dependencies: cc.find_library('m', required: false),
    include_directories: vectorised_headers,
    link_with: tile_libraries,
    override_options: ['optimization=' + level],
    subdir: 'spdopt/_core',
    install: true,
  )
  py.install_sources(name + '.pyi', subdir: 'spdopt/_core')
endforeach
py.install_sources('__init__.py', subdir: 'spdopt/_core')
